use std::array::from_fn;

use super::{Filter, Strengths, Thresholds};
use crate::picture::WindowMut;

/// The samples on one side of an edge, the nearest first: p0 to p3, or q0 to q3.
type Side = [i32; 4];

/// Filters sixteen lines across an edge. The second eight lie at the offset (x, y) from the first.
pub fn edge<const VERTICAL: bool, const CHROMA: bool>(
    mut samples: WindowMut<'_>,
    (x, y): (usize, usize),
    filter: Filter,
) {
    let stride = samples.stride();
    let (along, across) = if VERTICAL { (stride, 1) } else { (1, stride) };
    let second_half = y * stride + x;
    let samples = samples.row(0, second_half + 7 * (along + across) + 1);
    for line in 0..16 {
        let start = line / 8 * second_half + line % 8 * along;
        let p: Side = from_fn(|i| i32::from(samples[start + (3 - i) * across]));
        let q: Side = from_fn(|i| i32::from(samples[start + (4 + i) * across]));
        let quarter = if CHROMA { line % 8 / 2 } else { line / 4 };
        let tc0 = i32::from(filter.limits[quarter]);
        if let Some([p, q]) = filter_line::<CHROMA>(p, q, filter, tc0) {
            for i in 0..3 {
                samples[start + (3 - i) * across] = p[i].clamp(0, 255) as u8;
                samples[start + (4 + i) * across] = q[i].clamp(0, 255) as u8;
            }
        }
    }
}

pub fn planes<const VERTICAL: bool, const CHROMA: bool>(
    [luma, cb, cr]: [WindowMut<'_>; 3],
    strengths: Strengths,
    thresholds: [&Thresholds; 3],
) {
    edge::<VERTICAL, false>(
        luma,
        if VERTICAL { (0, 8) } else { (8, 0) },
        thresholds[0].filter(strengths),
    );
    if !CHROMA {
        return;
    }
    for (mut plane, thresholds) in [cb, cr].into_iter().zip(&thresholds[1..]) {
        let filter = thresholds.filter(strengths);
        let stride = plane.stride();
        let (along, across) = if VERTICAL { (stride, 1) } else { (1, stride) };
        let samples = plane.row(0, 7 * (along + across) + 1);
        for line in 0..8 {
            let place = |index: usize| line * along + index * across;
            let [p1, p0, q0, q1] = from_fn(|index| i32::from(samples[place(2 + index)]));
            let tc0 = i32::from(filter.limits[line / 2]);
            if let Some([p, q]) = filter_line::<true>([p0, p1, 0, 0], [q0, q1, 0, 0], filter, tc0) {
                samples[place(3)] = p[0].clamp(0, 255) as u8;
                samples[place(4)] = q[0].clamp(0, 255) as u8;
            }
        }
    }
}

/// Returns the filtered sides before clipping, or `None` if the line is left alone.
#[inline]
fn filter_line<const CHROMA: bool>(
    p: Side,
    q: Side,
    filter: Filter,
    tc0: i32,
) -> Option<[Side; 2]> {
    let (alpha, beta) = (i32::from(filter.alpha), i32::from(filter.beta));
    let step = (p[0] - q[0]).abs();
    if step >= alpha || (p[1] - p[0]).abs() >= beta || (q[1] - q[0]).abs() >= beta {
        return None;
    }
    // This is the standard's test of ap or aq against beta.
    let is_smooth = |side: Side| !CHROMA && (side[2] - side[0]).abs() < beta;

    // The formulas are written for the side p. Swapping the sides gives those for q.
    if filter.strong {
        // This is the filter for bS 4 (8.7.2.4).
        let filter_side = |side @ [p0, p1, p2, p3]: Side, [q0, q1, ..]: Side| {
            if is_smooth(side) && step < (alpha >> 2) + 2 {
                let inner = p1 + p0 + q0;
                [
                    (p2 + 2 * inner + q1 + 4) >> 3,
                    (p2 + inner + 2) >> 2,
                    (2 * p3 + 3 * p2 + inner + 4) >> 3,
                    p3,
                ]
            } else {
                [(2 * p1 + p0 + q1 + 2) >> 2, p1, p2, p3]
            }
        };
        return Some([filter_side(p, q), filter_side(q, p)]);
    }
    if tc0 < 0 {
        return None;
    }

    // This is the filter for bS 1 to 3 (8.7.2.3).
    let tc = tc0 + if CHROMA { 1 } else { i32::from(is_smooth(p)) + i32::from(is_smooth(q)) };
    let delta = ((4 * (q[0] - p[0]) + p[1] - q[1] + 4) >> 3).clamp(-tc, tc);
    let middle = (p[0] + q[0] + 1) >> 1;
    let filter_side = |side @ [p0, p1, p2, p3]: Side, delta: i32| {
        let p1_delta = ((p2 + middle - 2 * p1) >> 1).clamp(-tc0, tc0);
        [p0 + delta, if is_smooth(side) { p1 + p1_delta } else { p1 }, p2, p3]
    };
    Some([filter_side(p, delta), filter_side(q, -delta)])
}
