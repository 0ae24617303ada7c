//! A register holds, as bytes, the sixteen samples at one distance from the edge: sixteen of Y, or
//! eight of Cb and eight of Cr. The scalar twin gives the formulas in the standard's form.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Filter, Strengths, Thresholds};
use crate::dsp::simd::aarch64::*;
use crate::picture::WindowMut;

/// The quarter of the edge in which each line lies.
const LUMA_QUARTERS: [u8; 16] = [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3];
const CHROMA_QUARTERS: [u8; 16] = [0, 0, 1, 1, 2, 2, 3, 3, 0, 0, 1, 1, 2, 2, 3, 3];

/// A [`Filter`] with a byte for each line across the edge.
#[derive(Clone, Copy)]
struct LineFilter {
    alpha: uint8x16_t,
    beta: uint8x16_t,
    tc0: int8x16_t,
    strong: bool,
}

impl LineFilter {
    /// Returns `filterSamplesFlag` of each line, or `None` if no line has it.
    #[inline]
    #[target_feature(enable = "neon")]
    fn filtered_lines(self, [p1, p0, q0, q1]: [uint8x16_t; 4]) -> Option<uint8x16_t> {
        let roughness = vmaxq_u8(vabdq_u8(p1, p0), vabdq_u8(q1, q0));
        let mut mask =
            vandq_u8(vcltq_u8(vabdq_u8(p0, q0), self.alpha), vcltq_u8(roughness, self.beta));
        if !self.strong {
            mask = vandq_u8(mask, vcgezq_s8(self.tc0));
        }
        // Narrowing leaves four bits of each byte, which fit a general register.
        let nibbles: u64 = cast(vshrn_n_u16::<4>(cast(mask)));
        (nibbles != 0).then_some(mask)
    }

    /// Tests ap or aq against beta.
    #[inline]
    #[target_feature(enable = "neon")]
    fn is_smooth(self, p2: uint8x16_t, p0: uint8x16_t) -> uint8x16_t {
        vcltq_u8(vabdq_u8(p2, p0), self.beta)
    }
}

/// Returns the four bytes in every quarter of a register.
#[inline]
#[target_feature(enable = "neon")]
fn repeated(bytes: [u8; 4]) -> uint8x16_t {
    cast(vdupq_n_u32(u32::from_le_bytes(bytes)))
}

/// Returns p0 and q0, moved towards each other by at most `tc` (8.7.2.3).
#[inline]
#[target_feature(enable = "neon")]
fn filter_inner([p1, p0, q0, q1]: [uint8x16_t; 4], tc: int8x16_t) -> [uint8x16_t; 2] {
    // The delta is `((q0 - p0) + ((p1 - q1) >> 2) + 1) >> 1`, which bytes can hold. Where the step
    // saturates, the delta is at least 32 either way, and so beyond any tC.
    let centred = |samples| cast(veorq_u8(samples, vdupq_n_u8(128)));
    let step = vqsubq_s8(centred(q0), centred(p0));
    let delta = vrhaddq_s8(step, vshrq_n_s8::<1>(cast(vhsubq_u8(p1, q1))));
    let delta = vmaxq_s8(vminq_s8(delta, tc), vnegq_s8(tc));
    [vsqaddq_u8(p0, delta), vsqaddq_u8(q0, vnegq_s8(delta))]
}

/// Returns p1 to q1 of luma for bS 1 to 3 (8.7.2.3).
#[inline]
#[target_feature(enable = "neon")]
fn filter_normally(
    [_, p2, p1, p0, q0, q1, q2, _]: [uint8x16_t; 8],
    filter: LineFilter,
    is_filtered: uint8x16_t,
) -> [uint8x16_t; 4] {
    let tc0 = vandq_u8(cast(filter.tc0), is_filtered);
    let p_is_smooth = vandq_u8(filter.is_smooth(p2, p0), is_filtered);
    let q_is_smooth = vandq_u8(filter.is_smooth(q2, q0), is_filtered);
    // A mask that is set equals -1, so subtracting it adds one.
    let tc = vsubq_u8(vsubq_u8(tc0, p_is_smooth), q_is_smooth);
    let middle = vrhaddq_u8(p0, q0);
    let filter_outer = |p2, p1, is_smooth| {
        let limit = vandq_u8(tc0, is_smooth);
        vminq_u8(vmaxq_u8(vhaddq_u8(p2, middle), vqsubq_u8(p1, limit)), vqaddq_u8(p1, limit))
    };
    let [p0, q0] = filter_inner([p1, p0, q0, q1], cast(tc));
    [filter_outer(p2, p1, p_is_smooth), p0, q0, filter_outer(q2, q1, q_is_smooth)]
}

/// Returns p0 to p2 of luma for bS 4 (8.7.2.4). With the sides swapped, it returns q0 to q2.
#[inline]
#[target_feature(enable = "neon")]
fn filter_strongly(
    [p3, p2, p1, p0, q0, q1]: [uint8x16_t; 6],
    is_filtered: uint8x16_t,
    is_long: uint8x16_t,
) -> [uint8x16_t; 3] {
    let long = |half: usize| {
        let sum = |a, b| wide_sum(a, b)[half];
        let four = vaddq_u16(sum(p2, p1), sum(p0, q0));
        [
            vrshrn_n_u16::<3>(vaddq_u16(four, vaddq_u16(sum(p0, q0), sum(p1, q1)))),
            vrshrn_n_u16::<2>(four),
            vrshrn_n_u16::<3>(vmlaq_n_u16(four, sum(p3, p2), 2)),
        ]
    };
    let (low, high) = (long(0), long(1));
    let long_or =
        |index: usize, other| vbslq_u8(is_long, vcombine_u8(low[index], high[index]), other);
    [long_or(0, vbslq_u8(is_filtered, smooth(p0, p1, q1), p0)), long_or(1, p1), long_or(2, p2)]
}

#[inline]
#[target_feature(enable = "neon")]
fn luma<const VERTICAL: bool>(samples: WindowMut<'_>, filter: LineFilter) {
    let (width, height) = if VERTICAL { (8, 16) } else { (16, 8) };
    let mut rows = RowsMut::new(samples, width, height);
    let mut lines = [vdupq_n_u8(0); 8];
    for (y, line) in lines.iter_mut().enumerate() {
        *line = match VERTICAL {
            true => vcombine_u8(rows.read().load8(0, y), rows.read().load8(0, y + 8)),
            false => rows.read().load16(0, y),
        };
    }
    if VERTICAL {
        lines = transpose_samples(lines);
    }
    let [p3, p2, p1, p0, q0, q1, q2, q3] = lines;
    let Some(is_filtered) = filter.filtered_lines([p1, p0, q0, q1]) else { return };

    if filter.strong {
        let small_step = vsraq_n_u8::<2>(vdupq_n_u8(2), filter.alpha);
        let may_be_long = vandq_u8(is_filtered, vcltq_u8(vabdq_u8(p0, q0), small_step));
        let is_long = |p2, p0| vandq_u8(may_be_long, filter.is_smooth(p2, p0));
        let p = filter_strongly([p3, p2, p1, p0, q0, q1], is_filtered, is_long(p2, p0));
        let q = filter_strongly([q3, q2, q1, q0, p0, p1], is_filtered, is_long(q2, q0));
        let lines = [p3, p[2], p[1], p[0], q[0], q[1], q[2], q3];
        if VERTICAL {
            let lines = transpose_samples(lines);
            unrolled!(y < 16 => { rows.store8(0, y, halves(lines[y % 8])[y / 8]) });
        } else {
            unrolled!(y < 6 => { rows.store16(0, 1 + y, lines[1 + y]) });
        }
        return;
    }

    let lines @ [p1, p0, q0, q1] = filter_normally(lines, filter, is_filtered);
    if VERTICAL {
        let (p, q) = (vzipq_u8(p1, p0), vzipq_u8(q0, q1));
        let interleaved = [vzipq_u16(cast(p.0), cast(q.0)), vzipq_u16(cast(p.1), cast(q.1))];
        let changed: [[u8; 4]; 16] = cast(interleaved);
        unrolled!(y < 16 => { rows.set(2, y, changed[y]) });
    } else {
        unrolled!(y < 4 => { rows.store16(0, 2 + y, lines[y]) });
    }
}

/// Cb is at the start of the first of the `planes`, and Cr is at column `gap` of the last.
#[inline]
#[target_feature(enable = "neon")]
fn chroma<const VERTICAL: bool, const PLANES: usize>(
    mut planes: [RowsMut<'_>; PLANES],
    gap: usize,
    filter: LineFilter,
) {
    let mut lines = [vdupq_n_u8(0); 8];
    for (y, line) in lines.iter_mut().enumerate() {
        *line = vcombine_u8(planes[0].read().load8(0, y), planes[PLANES - 1].read().load8(gap, y));
    }
    if VERTICAL {
        lines = transpose_samples(lines);
    }
    let [_, _, p1, p0, q0, q1, _, _] = lines;
    let Some(is_filtered) = filter.filtered_lines([p1, p0, q0, q1]) else { return };
    let [p0, q0] = if filter.strong {
        [
            vbslq_u8(is_filtered, smooth(p0, p1, q1), p0),
            vbslq_u8(is_filtered, smooth(q0, q1, p1), q0),
        ]
    } else {
        let tc = vandq_s8(vaddq_s8(filter.tc0, vdupq_n_s8(1)), cast(is_filtered));
        filter_inner([p1, p0, q0, q1], tc)
    };
    let changed: [[[u8; 2]; 8]; 2] = cast(vzipq_u8(p0, q0));
    unrolled!(plane < 2 => {
        let (rows, x) = (&mut planes[plane % PLANES], plane * gap);
        if VERTICAL {
            unrolled!(y < 8 => { rows.set(x + 3, y, changed[plane][y]) });
        } else {
            rows.store8(x, 3, halves(p0)[plane]);
            rows.store8(x, 4, halves(q0)[plane]);
        }
    });
}

/// Filters sixteen lines across an edge. For chroma, the second eight lie `gap` to the right.
#[inline]
#[target_feature(enable = "neon")]
pub fn edge<const VERTICAL: bool, const CHROMA: bool>(
    samples: WindowMut<'_>,
    (gap, _): (usize, usize),
    filter: Filter,
) {
    let quarters = if CHROMA { CHROMA_QUARTERS } else { LUMA_QUARTERS };
    let filter = LineFilter {
        alpha: vdupq_n_u8(filter.alpha),
        beta: vdupq_n_u8(filter.beta),
        tc0: cast(vqtbl1q_u8(repeated(cast(filter.limits)), cast(quarters))),
        strong: filter.strong,
    };
    if CHROMA {
        // A narrow type shows the compiler that no column overflows, which settles their checks.
        let gap = u32::try_from(gap).expect("Cr lies in the plane") as usize;
        chroma::<VERTICAL, 1>([RowsMut::new(samples, gap + 8, 8)], gap, filter);
    } else {
        luma::<VERTICAL>(samples, filter);
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn planes<const VERTICAL: bool, const CHROMA: bool>(
    [y, cb, cr]: [WindowMut<'_>; 3],
    strengths: Strengths,
    [of_y, of_cb, of_cr]: [&Thresholds; 3],
) {
    const ALPHA: u8 = std::mem::offset_of!(Thresholds, alpha) as u8;
    const BETA: u8 = std::mem::offset_of!(Thresholds, beta) as u8;
    // Each line looks its thresholds up in `table`, in the eight bytes that begin at its `start`.
    let filter = |table: uint8x16_t, start: [[u8; 8]; 2], quarters: [u8; 16]| {
        let look_up = |places| vqtbl1q_u8(table, vorrq_u8(places, cast(start)));
        LineFilter {
            alpha: look_up(vdupq_n_u8(ALPHA)),
            beta: look_up(vdupq_n_u8(BETA)),
            tc0: cast(look_up(vqtbl1q_u8(repeated(strengths), cast(quarters)))),
            strong: CHROMA && strengths[0] == 4,
        }
    };
    let table = vcombine_u8(cast(*of_y), vdup_n_u8(0));
    luma::<VERTICAL>(y, filter(table, [[0; 8]; 2], LUMA_QUARTERS));
    if CHROMA {
        let table = vcombine_u8(cast(*of_cb), cast(*of_cr));
        let planes = [RowsMut::new(cb, 8, 8), RowsMut::new(cr, 8, 8)];
        chroma::<VERTICAL, 2>(planes, 0, filter(table, [[0; 8], [8; 8]], CHROMA_QUARTERS));
    }
}
