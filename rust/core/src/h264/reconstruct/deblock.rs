//! Filters the edges of one macroblock (8.7).

use std::array::from_fn;

use super::scaling::chroma_qp;
use super::strengths::{MacroblockEdges, SharedEdge};
use super::target::{Location, Target};
use super::thresholds::thresholds;
use crate::dsp::Simd;
use crate::dsp::h264::deblock::{self, Strengths, Thresholds};
use crate::h264::syntax::picture::Slice;
use crate::picture::WindowMut;

/// The thresholds of Y, Cb and Cr.
type PlaneThresholds<'a> = [&'a Thresholds; 3];

/// The settings of a slice that its thresholds depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Settings {
    filter_offsets: [i32; 2],
    chroma_qp_offsets: [i32; 2],
}

/// The filter for the slices that share one set of settings.
#[derive(Debug)]
pub struct Deblocker {
    settings: Settings,
    /// These two are indexed by QP, and padded so that a mask bounds the index.
    thresholds: [Thresholds; 64],
    plane_qps: [[u8; 3]; 64],
}

impl Default for Deblocker {
    fn default() -> Self {
        Self::new(Settings { filter_offsets: [0; 2], chroma_qp_offsets: [0; 2] })
    }
}

impl Deblocker {
    fn new(settings: Settings) -> Self {
        let [cb, cr] = settings.chroma_qp_offsets;
        Self {
            settings,
            thresholds: from_fn(|qp| thresholds(qp as u8, settings.filter_offsets)),
            plane_qps: from_fn(|qp| [qp as u8, chroma_qp(qp as u8, cb), chroma_qp(qp as u8, cr)]),
        }
    }

    /// Takes on the settings of a slice.
    pub fn use_slice(&mut self, slice: &Slice) {
        let header = &slice.header;
        let settings = Settings {
            filter_offsets: [
                2 * header.slice_alpha_c0_offset_div2,
                2 * header.slice_beta_offset_div2,
            ],
            chroma_qp_offsets: slice.pps.chroma_qp_offsets(),
        };
        if settings != self.settings {
            *self = Self::new(settings);
        }
    }

    #[inline(always)]
    fn between(&self, qp: u8, other_qp: u8) -> PlaneThresholds<'_> {
        let (own, other) =
            (self.plane_qps[usize::from(qp) % 64], self.plane_qps[usize::from(other_qp) % 64]);
        let of_plane = |plane: usize| {
            &self.thresholds[usize::from(own[plane] + other[plane]).div_ceil(2) % 64]
        };
        [of_plane(0), of_plane(1), of_plane(2)]
    }

    /// Filters the vertical edges of the macroblock `at`, and then its horizontal ones.
    #[inline(always)]
    pub fn filter(
        &self,
        simd: impl Simd,
        target: &mut Target<'_>,
        at: Location,
        edges: &MacroblockEdges,
    ) {
        if let Some(sides) = &edges.split_left {
            simd.outlined(
                #[inline(always)]
                || self.filter_split_left(simd, target, at, edges, sides),
            );
        }
        self.filter_direction::<true>(simd, target, at, edges);
        if let Some(fields) = &edges.split_top {
            simd.outlined(
                #[inline(always)]
                || self.filter_split_top(simd, target, at, edges.qp, fields),
            );
        }
        self.filter_direction::<false>(simd, target, at, edges);
    }

    #[inline(always)]
    fn filter_direction<const VERTICAL: bool>(
        &self,
        simd: impl Simd,
        target: &mut Target<'_>,
        at: Location,
        edges: &MacroblockEdges,
    ) {
        let direction = usize::from(!VERTICAL);
        let mut active = edges.strengths.active() >> (16 * direction) & 0xFFFF;
        while active != 0 {
            let edge = active.trailing_zeros() as usize / 4 % 4;
            active &= !(0xF << (4 * edge));
            let strengths = edges.strengths.of_edge(4 * direction + edge);
            // Chroma has edges under the first and the third edge of luma.
            if edge.is_multiple_of(2) {
                let other_qp = if edge == 0 { edges.neighbour_qps[direction] } else { edges.qp };
                filter_edge::<VERTICAL, true>(
                    simd,
                    target,
                    at,
                    edge,
                    strengths,
                    self.between(edges.qp, other_qp),
                );
            } else {
                let luma = &self.thresholds[usize::from(edges.qp) % 64];
                filter_edge::<VERTICAL, false>(simd, target, at, edge, strengths, [luma; 3]);
            }
        }
    }

    /// Filters each field of a frame macroblock against the same field of the pair above.
    #[inline(always)]
    fn filter_split_top(
        &self,
        simd: impl Simd,
        target: &mut Target<'_>,
        at: Location,
        qp: u8,
        fields: &[SharedEdge; 2],
    ) {
        for (parity, edge) in fields.iter().enumerate() {
            let field = rows_of(at, [parity; 2], 2);
            let thresholds = self.between(qp, edge.neighbour_qp);
            filter_edge::<false, true>(simd, target, field, 0, edge.strengths, thresholds);
        }
    }

    /// Filters the rows that border each macroblock of the left pair. They are half as many as the
    /// kernels take, so the kernels get a copy in which every row is doubled.
    #[inline(always)]
    fn filter_split_left(
        &self,
        simd: impl Simd,
        target: &mut Target<'_>,
        at: Location,
        edges: &MacroblockEdges,
        sides: &[SharedEdge; 2],
    ) {
        for (side, edge) in sides.iter().enumerate() {
            let rows = if edges.is_field {
                rows_of(at, [8 * side, 4 * side], 1)
            } else {
                rows_of(at, [side; 2], 2)
            };
            let mut windows = target.windows_mut(rows, [(-4, 0); 2]);
            let mut copies = [[[0; 8]; 16]; 3];
            for ((copy, window), height) in copies.iter_mut().zip(&mut windows).zip([16, 8, 8]) {
                for (y, row) in copy[..height].iter_mut().enumerate() {
                    row.copy_from_slice(window.row(y / 2, 8));
                }
            }
            let doubled = copies.each_mut().map(|copy| WindowMut::new(copy.as_flattened_mut(), 8));
            let thresholds = self.between(edges.qp, edge.neighbour_qp);
            deblock::planes::<true, true>(simd, doubled, edge.strengths, thresholds);
            for ((copy, window), height) in copies.iter().zip(&mut windows).zip([8, 4, 4]) {
                for y in 0..height {
                    window.row(y, 8).copy_from_slice(&copy[2 * y]);
                }
            }
        }
    }
}

/// Returns every `step`th row of a macroblock, from the given first rows of luma and of chroma.
#[inline(always)]
fn rows_of(at: Location, first_rows: [usize; 2], step: usize) -> Location {
    Location {
        offsets: from_fn(|kind| at.offsets[kind] + first_rows[kind] * at.strides[kind]),
        strides: at.strides.map(|stride| step * stride),
    }
}

/// Filters one of the macroblock's four luma edges in a direction, with its chroma if `CHROMA`.
#[inline(always)]
fn filter_edge<const VERTICAL: bool, const CHROMA: bool>(
    simd: impl Simd,
    target: &mut Target<'_>,
    at: Location,
    edge: usize,
    strengths: Strengths,
    thresholds: PlaneThresholds<'_>,
) {
    // Low quantisers have an alpha of zero, and then no sample can change.
    if thresholds[0].alpha | thresholds[1].alpha | thresholds[2].alpha == 0 {
        return;
    }
    let corner = |distance: usize| match VERTICAL {
        true => (distance as isize - 4, 0),
        false => (0, distance as isize - 4),
    };
    let windows = match CHROMA {
        true => target.windows_mut(at, [corner(4 * edge), corner(2 * edge)]),
        false => [
            target.luma_mut(at, corner(4 * edge)),
            WindowMut::new(&mut [], 0),
            WindowMut::new(&mut [], 0),
        ],
    };
    deblock::planes::<VERTICAL, CHROMA>(simd, windows, strengths, thresholds);
}
