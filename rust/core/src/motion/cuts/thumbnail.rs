//! A small copy of a frame, and how unlike two of them are.

use std::sync::OnceLock;

use crate::dsp::Cpu;
use crate::motion::{AnyBlock, Block, Grid, Method, Range, Search};
use crate::picture::{Plane, PlaneView, Window};
use crate::{Workers, with_simd};

/// A frame is halved until it has no more samples than this.
const MAX_SAMPLES: usize = 12_000;
/// Detail is what remains after the mean of a square of this side is taken away.
const BLUR: usize = 5;
/// The level of a sample with no detail.
const FLAT: u8 = 128;
/// Detail is scaled to this mean magnitude, and clipped at one and a half times that.
const DETAIL: i32 = 40;
/// This many levels are added to the mean magnitude, so that rounding noise stays small.
const NOISE: f32 = 0.3;
/// A row or column at an edge is part of a bar if its samples are within this of each other.
const BAR_SPREAD: u8 = 3;

#[derive(Debug)]
pub struct Thumbnail {
    /// The frame's width and height.
    pub frame_size: (usize, usize),
    pub plane: Plane,
    pub mean: f32,
    /// The mean distance of a sample from `mean`.
    pub contrast: f32,
    detail: OnceLock<Detail>,
}

/// What stays the same in a picture when the light changes.
#[derive(Debug)]
struct Detail {
    plane: Plane,
    /// The thickness of plain bars on the left, right, top and bottom.
    bars: [usize; 4],
}

impl Thumbnail {
    pub fn new(cpu: Cpu, luma: PlaneView<'_>) -> Self {
        let plane = with_simd!(cpu, _simd => shrink(luma));
        let level = |level: u8| {
            let row = vec![level; plane.width()];
            let flat = PlaneView::new(&row, 0, plane.width(), plane.height());
            mean_difference(cpu, plane.view(), flat)
        };
        let mean = level(0);
        let contrast = level((mean + 0.5) as u8);
        let frame_size = (luma.width(), luma.height());
        Self { frame_size, plane, mean, contrast, detail: OnceLock::new() }
    }

    /// Returns the mean absolute difference, which is twice the high band of the pair.
    pub fn difference(&self, cpu: Cpu, other: &Self) -> f32 {
        mean_difference(cpu, self.plane.view(), other.plane.view())
    }

    /// Returns the share of the detail that no motion found by `method` explains. It is near 0 in
    /// a calm shot, and about 0.6 between unrelated pictures.
    pub fn mismatch(&self, cpu: Cpu, workers: &Workers, earlier: &Self, method: Method) -> f32 {
        let details = [self, earlier].map(|thumbnail| thumbnail.detail(cpu));
        // The edge of a bar is detail that even unrelated pictures share.
        let [left, right, top, bottom] = std::array::from_fn(|side| {
            let bar = details[0].bars[side].min(details[1].bars[side]);
            let length = if side < 2 { self.plane.width() } else { self.plane.height() };
            if bar == 0 { 0 } else { (bar + 1 + BLUR / 2).min(length * 2 / 5) }
        });
        let picture = (self.plane.width() - left - right, self.plane.height() - top - bottom);
        let [current, reference] = details.map(|Detail { plane, .. }| {
            let samples = &plane.samples()[top * plane.stride() + left..];
            PlaneView::new(samples, plane.stride(), picture.0, picture.1)
        });
        let search = Search::new(method, Range::square(self.plane.width().div_ceil(4) as u16));
        let field = search.run(cpu, workers, current, reference);
        let (mut unexplained, mut detail) = (0, 0);
        let places = Grid { picture, block: search.block }.places();
        with_simd!(cpu, simd => for (((x, y), (width, height)), found) in places.zip(field.matches) {
            let flat = AnyBlock::new(simd, Window::new(&[FLAT; 16], 0), width, height);
            let moved_x = x.wrapping_add_signed(found.vector.x.into());
            let moved_y = y.wrapping_add_signed(found.vector.y.into());
            unexplained += found.sad;
            detail += flat.sad(current.at(x, y)) + flat.sad(reference.at(moved_x, moved_y));
        });
        unexplained as f32 / detail.max(1) as f32
    }

    /// Returns the share of the samples that are more than `levels` brighter than the other's.
    pub fn brighter_share(&self, other: &Self, levels: u8) -> f32 {
        share_where(self.plane.view(), other.plane.view(), 0, |a, b| a.saturating_sub(b) > levels)
    }

    /// Returns the share of the samples that are within a level of the one on their right.
    pub fn plain_share(&self) -> f32 {
        share_where(self.plane.view(), self.plane.view(), 1, |a, b| a.abs_diff(b) <= 1)
    }

    /// Returns the picture turned by half a circle. That is a picture of the same kind, which
    /// matches only by chance.
    pub fn upside_down(&self) -> Self {
        let view = self.plane.view();
        let mut plane = self.plane.clone();
        for (y, row) in plane.samples_mut().chunks_mut(view.stride()).rev().enumerate() {
            row.iter_mut().zip(view.row(y).iter().rev()).for_each(|(to, from)| *to = *from);
        }
        Self { plane, detail: OnceLock::new(), ..*self }
    }

    fn detail(&self, cpu: Cpu) -> &Detail {
        self.detail.get_or_init(|| {
            let view = self.plane.view();
            with_simd!(cpu, _simd => Detail { plane: normalised_detail(view), bars: bars(view) })
        })
    }
}

/// Compares each sample of `a` with the one of `b` that is `shift` columns further right.
fn share_where(
    a: PlaneView<'_>,
    b: PlaneView<'_>,
    shift: usize,
    test: impl Fn(u8, u8) -> bool,
) -> f32 {
    let in_row = |y: usize| {
        let pairs = a.row(y).iter().zip(&b.row(y)[shift..]);
        pairs.filter(|(a, b)| test(**a, **b)).count()
    };
    (0..a.height()).map(in_row).sum::<usize>() as f32 / (a.width() * a.height()) as f32
}

fn mean_difference(cpu: Cpu, a: PlaneView<'_>, b: PlaneView<'_>) -> f32 {
    let (width, height) = (a.width(), a.height());
    let sad =
        with_simd!(cpu, simd => AnyBlock::new(simd, a.at(0, 0), width, height).sad(b.at(0, 0)));
    sad as f32 / (width * height) as f32
}

/// Returns the means of squares of `luma`. Of a large square, four evenly spaced rows are read.
///
/// Only the top field is read, because the two fields of a frame may belong to different shots.
#[inline(always)]
fn shrink(luma: PlaneView<'_>) -> Plane {
    let size = |side: usize| ((luma.width() / side).max(1), (luma.height() / side).max(1));
    let mut side = 1;
    while size(side).0 * size(side).1 > MAX_SAMPLES {
        side *= 2;
    }
    let (width, height) = size(side);
    let mut plane = Plane::new(width, height);
    if luma.width() == 0 || luma.height() == 0 {
        return plane;
    }
    let stride = plane.stride();
    let across = side.min(luma.width());
    let mut cells = vec![0; width * side / 4];
    for (y, out) in plane.samples_mut().chunks_exact_mut(stride).enumerate() {
        let row =
            |quarter: usize| luma.row((y * side + quarter * side / 4).min(luma.height() - 1) & !1);
        let rows = [row(0), row(1), row(2), row(3)];
        let out = &mut out[..width];
        if across < 4 || across < side {
            for (x, out) in out.iter_mut().enumerate() {
                let ends =
                    |row: &[u8]| u16::from(row[x * across]) + u16::from(row[(x + 1) * across - 1]);
                *out = ((ends(rows[0]) + ends(rows[3]) + 2) / 4) as u8;
            }
        } else if side == 4 {
            shrink_by_four(rows, out);
        } else {
            shrink_by_four(rows, &mut cells);
            for (out, cells) in out.iter_mut().zip(cells.chunks_exact(side / 4)) {
                let sum: usize = cells.iter().map(|&cell| usize::from(cell)).sum();
                *out = ((sum + side / 8) >> (side / 4).ilog2()) as u8;
            }
        }
    }
    plane
}

/// Shrinks four rows to one. Four samples are added in each 32-bit word, a form that the compiler
/// vectorises.
#[inline(always)]
fn shrink_by_four(rows: [&[u8]; 4], out: &mut [u8]) {
    let words = |row: usize| &rows[row].as_chunks::<4>().0[..out.len()];
    let a = words(0);
    let b = words(1);
    let c = words(2);
    let d = words(3);
    let pairs = |four: [u8; 4]| {
        let word = u32::from_le_bytes(four);
        (word & 0x00FF_00FF) + (word >> 8 & 0x00FF_00FF)
    };
    for (x, out) in out.iter_mut().enumerate() {
        let halves = pairs(a[x]) + pairs(b[x]) + pairs(c[x]) + pairs(d[x]);
        *out = (((halves & 0xFFFF) + (halves >> 16) + 8) / 16) as u8;
    }
}

/// Takes away the local brightness and the picture's contrast. Strong edges are clipped, so that
/// a few of them do not outweigh the texture.
#[inline(always)]
fn normalised_detail(view: PlaneView<'_>) -> Plane {
    let width = view.width();
    let height = view.height();
    let half = BLUR / 2;
    let area = (BLUR * BLUR) as i16;
    // Detail times `area`, and each row's sums down the square, with the edges repeated.
    let (mut details, mut sums) = (vec![0_i16; width * height], vec![0_i16; width + 2 * half]);
    for (y, details) in details.chunks_exact_mut(width).enumerate() {
        let row = |down: usize| view.row((y + down).saturating_sub(half).min(height - 1));
        let rows: [_; BLUR] = std::array::from_fn(row);
        for (x, sum) in sums[half..][..width].iter_mut().enumerate() {
            *sum = rows.iter().map(|row| i16::from(row[x])).sum();
        }
        let (first, last) = (sums[half], sums[half + width - 1]);
        sums[..half].fill(first);
        sums[half + width..].fill(last);
        for ((detail, &sample), square) in
            details.iter_mut().zip(rows[half]).zip(sums.windows(BLUR))
        {
            *detail = area * i16::from(sample) - square.iter().sum::<i16>();
        }
    }
    let total: u32 = details.iter().map(|detail| u32::from(detail.unsigned_abs())).sum();
    let magnitude = total as f32 / details.len() as f32 + NOISE * f32::from(area);
    let gain = ((DETAIL << 12) as f32 / magnitude) as i32;
    let mut plane = Plane::new(width, height);
    let stride = plane.stride();
    for (out, details) in plane.samples_mut().chunks_mut(stride).zip(details.chunks(width)) {
        for (out, &detail) in out.iter_mut().zip(details) {
            let scaled = (i32::from(detail) * gain + (1 << 11)) >> 12;
            *out = (i32::from(FLAT) + scaled.clamp(-DETAIL * 3 / 2, DETAIL * 3 / 2)) as u8;
        }
    }
    plane
}

#[inline(always)]
fn bars(view: PlaneView<'_>) -> [usize; 4] {
    let (width, height) = (view.width(), view.height());
    let near = |a: u8, b: u8| a.abs_diff(b) <= BAR_SPREAD;
    let plain_row = |&y: &usize| view.row(y).iter().all(|&sample| near(sample, view.row(y)[0]));
    let plain_column = |&x: &usize| (0..height).all(|y| near(view.row(y)[x], view.row(0)[x]));
    [
        (0..width).take_while(plain_column).count(),
        (0..width).rev().take_while(plain_column).count(),
        (0..height).take_while(plain_row).count(),
        (0..height).rev().take_while(plain_row).count(),
    ]
}
