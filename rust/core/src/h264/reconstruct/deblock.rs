//! Filters the edges of one macroblock (8.7).

use std::array::from_fn;

use super::scaling::chroma_qp;
use super::strengths::{MacroblockEdges, SharedEdge};
use super::target::{Location, Target};
use super::thresholds::{Strengths, Thresholds};
use crate::dsp::Simd;
use crate::dsp::h264::deblock;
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
            thresholds: from_fn(|qp| Thresholds::new(qp as u8, settings.filter_offsets)),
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
        let active = edges.strengths.active() >> (16 * direction);
        let strengths_of = |edge: usize| edges.strengths.of_edge(4 * direction + edge);
        if active & 0xF != 0 {
            let thresholds = self.between(edges.qp, edges.neighbour_qps[direction]);
            filter_luma::<VERTICAL>(simd, target, at, 0, strengths_of(0), &thresholds);
            filter_chroma::<VERTICAL>(simd, target, at, 0, strengths_of(0), &thresholds);
        }
        let mut inner = active & 0xFFF0;
        if inner == 0 {
            return;
        }
        let thresholds = self.between(edges.qp, edges.qp);
        // Chroma has one inner edge, which lies under the middle edge of luma.
        if inner & 0x0F00 != 0 {
            filter_chroma::<VERTICAL>(simd, target, at, 4, strengths_of(2), &thresholds);
        }
        while inner != 0 {
            let edge = inner.trailing_zeros() as usize / 4 % 4;
            inner &= !(0xF << (4 * edge));
            filter_luma::<VERTICAL>(
                simd,
                target,
                at,
                4 * edge as isize,
                strengths_of(edge),
                &thresholds,
            );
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
            filter_luma::<false>(simd, target, field, 0, edge.strengths, &thresholds);
            filter_chroma::<false>(simd, target, field, 0, edge.strengths, &thresholds);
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
            let [luma, cb, cr] =
                self.between(edges.qp, edge.neighbour_qp).map(|plane| plane.filter(edge.strengths));

            let mut window = target.luma_mut(rows, -4, 0);
            let mut copy = doubled::<8, 16>(&mut window);
            deblock::luma::<true>(simd, WindowMut::new(copy.as_flattened_mut(), 8), luma);
            copy_back(&copy, &mut window);

            let [mut cb_window, mut cr_window] = target.chroma_mut(rows, -2, 0);
            let mut copies = [doubled::<4, 8>(&mut cb_window), doubled::<4, 8>(&mut cr_window)];
            let windows = copies.each_mut().map(|copy| WindowMut::new(copy.as_flattened_mut(), 4));
            deblock::chroma_planes::<true>(simd, windows, [cb, cr]);
            copy_back(&copies[0], &mut cb_window);
            copy_back(&copies[1], &mut cr_window);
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

#[inline(always)]
fn doubled<const WIDTH: usize, const ROWS: usize>(
    window: &mut WindowMut<'_>,
) -> [[u8; WIDTH]; ROWS] {
    let mut copy = [[0; WIDTH]; ROWS];
    for (y, row) in copy.iter_mut().enumerate() {
        row.copy_from_slice(window.row(y / 2, WIDTH));
    }
    copy
}

#[inline(always)]
fn copy_back<const WIDTH: usize>(copy: &[[u8; WIDTH]], window: &mut WindowMut<'_>) {
    for (y, row) in copy.iter().step_by(2).enumerate() {
        window.row(y, WIDTH).copy_from_slice(row);
    }
}

/// Filters the luma edge that lies `distance` samples into the macroblock.
#[inline(always)]
fn filter_luma<const VERTICAL: bool>(
    simd: impl Simd,
    target: &mut Target<'_>,
    at: Location,
    distance: isize,
    strengths: Strengths,
    [luma, ..]: &PlaneThresholds<'_>,
) {
    if luma.is_active() {
        let (x, y) = if VERTICAL { (distance - 4, 0) } else { (0, distance - 4) };
        deblock::luma::<VERTICAL>(simd, target.luma_mut(at, x, y), luma.filter(strengths));
    }
}

#[inline(always)]
fn filter_chroma<const VERTICAL: bool>(
    simd: impl Simd,
    target: &mut Target<'_>,
    at: Location,
    distance: isize,
    strengths: Strengths,
    [_, cb, cr]: &PlaneThresholds<'_>,
) {
    if cb.is_active() | cr.is_active() {
        let (x, y) = if VERTICAL { (distance - 2, 0) } else { (0, distance - 2) };
        let filters = [cb.filter(strengths), cr.filter(strengths)];
        deblock::chroma_planes::<VERTICAL>(simd, target.chroma_mut(at, x, y), filters);
    }
}
