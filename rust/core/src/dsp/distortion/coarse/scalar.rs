use super::{CoarseArea, CoarseBlock, CoarseMatch, HalfSamples};
use crate::picture::Window;

#[inline(always)]
fn mean(a: u8, b: u8) -> u8 {
    (u16::from(a) + u16::from(b)).div_ceil(2) as u8
}

#[inline(always)]
fn mean_row([a, b]: [Window<'_>; 2], y: usize) -> [u8; 16] {
    let (a, b) = (a.row(y, 16), b.row(y, 16));
    std::array::from_fn(|x| mean(a[x], b[x]))
}

#[inline(always)]
fn doubled_sad(block: &CoarseBlock, row: impl Fn(usize) -> [u8; 16]) -> u32 {
    let mut sum = 0;
    for (y, source) in block.even_rows.iter().enumerate() {
        sum += source.iter().zip(row(y)).map(|(a, b)| u32::from(a.abs_diff(b))).sum::<u32>();
    }
    2 * sum
}

pub fn best_of_four<const WHOLE: bool>(
    block: &CoarseBlock,
    area: &CoarseArea<'_>,
    predicted: HalfSamples,
    centre: HalfSamples,
    offsets: [HalfSamples; 4],
) -> CoarseMatch {
    let precision = if WHOLE { !1 } else { !0 };
    let mut best = CoarseMatch { vector: centre, cost: u32::MAX };
    for offset in offsets {
        let mut vector = [0; 2];
        let mut bits = 0;
        for axis in 0..2 {
            let (range, corner) = (area.range[axis] & precision, block.corner[axis]);
            let wanted = centre[axis].saturating_add(offset[axis]).clamp(-range, range) & precision;
            vector[axis] = wanted.saturating_add(corner).clamp(0, area.last[axis]) - corner;
            let difference = vector[axis].wrapping_sub(predicted[axis]).unsigned_abs();
            if difference > 0 {
                let entry = ((difference - 1) >> area.prices.shift).min(15);
                bits += u32::from(area.prices.bits[usize::from(entry)]);
            }
        }
        let pair = area.locate(block, vector).expect("the vector was moved inside");
        let sad = doubled_sad(block, |y| mean_row(pair, y));
        let cost = (sad + block.lambda as u32 * bits).min(u16::MAX.into());
        if cost < best.cost {
            best = CoarseMatch { vector, cost };
        }
    }
    best
}

pub fn sad_from_pair(block: &CoarseBlock, [first, second]: [[Window<'_>; 2]; 2]) -> u32 {
    doubled_sad(block, |y| {
        let (first, second) = (mean_row(first, y), mean_row(second, y));
        std::array::from_fn(|x| mean(first[x], second[x]))
    })
}
