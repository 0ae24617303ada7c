use crate::dsp::HalfPel;
use crate::picture::Window;

/// Returns the SAD of a row of `source` from the mean of two other rows.
#[inline(always)]
fn row_sad_from_mean(source: &[u8], a: &[u8], b: &[u8]) -> u32 {
    let means = a.iter().zip(b).map(|(&a, &b)| (u16::from(a) + u16::from(b)).div_ceil(2) as u8);
    means.zip(source).map(|(mean, &sample)| u32::from(mean.abs_diff(sample))).sum()
}

pub fn half_pel_sad<const ROWS: usize>(
    source: Window<'_>,
    reference: Window<'_>,
    half_pel: HalfPel,
) -> u32 {
    let mut sum = 0;
    for y in 0..ROWS {
        let prediction = half_pel.interpolate_row::<16>(reference, y);
        let pairs = prediction.iter().zip(source.row(y, 16));
        sum += pairs.map(|(a, b)| u32::from(a.abs_diff(*b))).sum::<u32>();
    }
    sum
}

pub fn half_pel_cross_sads<const ROWS: usize>(source: Window<'_>, around: Window<'_>) -> [u32; 4] {
    let horizontal = HalfPel { right: true, down: false };
    let vertical = HalfPel { right: false, down: true };
    [(0, 1, horizontal), (1, 1, horizontal), (1, 0, vertical), (1, 1, vertical)]
        .map(|(x, y, half_pel)| half_pel_sad::<ROWS>(source, around.at(x, y), half_pel))
}

pub fn sad_from_mean<const SIZE: usize>(source: Window<'_>, [a, b]: [Window<'_>; 2]) -> u32 {
    (0..SIZE).map(|y| row_sad_from_mean(source.row(y, SIZE), a.row(y, SIZE), b.row(y, SIZE))).sum()
}

pub fn even_rows_sad_from_mean(source: &[u8; 256], [a, b]: [Window<'_>; 2]) -> u32 {
    (0..8).map(|y| row_sad_from_mean(&source[32 * y..], a.row(y, 16), b.row(y, 16))).sum()
}

pub fn bilinear_sad(
    source: Window<'_>,
    reference: Window<'_>,
    (width, height): (usize, usize),
    quarters: (u8, u8),
) -> u32 {
    let corners = super::corners(reference, quarters);
    let mut sum = 0;
    for y in 0..height {
        let rows = corners.map(|(window, weight)| (window.row(y, width), u16::from(weight)));
        for (x, sample) in source.row(y, width).iter().enumerate() {
            let mixed: u16 = rows.iter().map(|(row, weight)| u16::from(row[x]) * weight).sum();
            sum += u32::from(sample.abs_diff(((mixed + 8) / 16) as u8));
        }
    }
    sum
}
