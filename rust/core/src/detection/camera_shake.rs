//! Measures how far a shaking camera points from where it saw the background.

use super::background::Background;
use super::grid::Grid;
use super::interpolation::{Shift, quad, set_quad};
use super::lanes::{Lanes, floor};
use super::regions::BlockSet;
use super::strip::{LUMA, STRIP};

/// About this many blocks are looked at, whatever the picture's size.
const SAMPLES: usize = 250;
/// The view is judged in this many parts each way.
const PARTS: usize = 4;
const MAX_STEPS: usize = 4;
/// The search stops at a step of `SETTLED` pixels, and takes no more than `FARTHEST` for shaking.
const SETTLED: f32 = 0.3;
const FARTHEST: f32 = 24.0;
/// The camera is taken to be in its place if it has moved by fewer pixels than this.
const MIN_SHIFT: f32 = 0.4;
/// A block whose luma is this far off counts half.
const OUTLIER: f32 = 6.0;

/// Returns where, in pixels, each block of `seen` is found in `background`: the method of Lucas and
/// Kanade, with Cauchy weights and a free offset of brightness.
#[inline(always)]
pub fn displacement(
    seen: &Grid<Lanes>,
    background: &Grid<Background>,
    covered: &BlockSet,
) -> [f32; 2] {
    let mut shift = [0.0; 2];
    for _ in 0..MAX_STEPS {
        let step = refine(seen, background, covered, shift);
        shift = [0, 1].map(|axis| (shift[axis] + step[axis]).clamp(-FARTHEST, FARTHEST));
        if step[0].abs() + step[1].abs() < SETTLED {
            break;
        }
    }
    if shift[0].abs() + shift[1].abs() >= MIN_SHIFT && fits_all_over(seen, background, shift) {
        return shift;
    }
    [0.0; 2]
}

/// Writes the blocks that the camera would have seen had it not moved by `shift`.
#[inline(always)]
pub fn steady(seen: &Grid<Lanes>, shift: [f32; 2], steadied: &mut Grid<Lanes>) {
    let back = Shift::new(shift.map(|pixels| -pixels));
    for y in (0..seen.height).step_by(2) {
        for x in (0..seen.width).step_by(2) {
            let blocks = back.cubic(seen, (x, y));
            set_quad(steadied, (x, y), blocks.map(|block| block.max(Lanes::ZERO)));
        }
    }
}

/// Whether the shift helps all over the view. A large, slow object can draw the estimate along with
/// it, but only in its own part.
fn fits_all_over(seen: &Grid<Lanes>, background: &Grid<Background>, shift: [f32; 2]) -> bool {
    let (width, height) = seen.size();
    let stride = 2 * (width * height / SAMPLES).isqrt().max(1);
    let back = Shift::new(shift.map(|pixels| -pixels));
    // For each part, how much the shift lessens the errors.
    let mut gains = [0.0; PARTS * PARTS];
    for y in (0..height).step_by(stride) {
        for x in (0..width).step_by(stride) {
            let still = quad(seen, (x, y));
            let moved = back.cubic(seen, (x, y));
            for i in 0..4 {
                let usual = luma(background.row(y + i / 2), x + i % 2);
                gains[PARTS * y / height * PARTS + PARTS * x / width] +=
                    (still[i].luma() - usual).abs() - (moved[i].luma() - usual).abs();
            }
        }
    }
    let count = |sign: f32| gains.iter().filter(|&gain| sign * gain > 1.0).count();
    count(1.0) > 2 * count(-1.0)
}

#[inline(always)]
fn luma(row: &[Background], x: usize) -> f32 {
    row[x / STRIP].mean[LUMA].0[x % STRIP]
}

#[inline(always)]
fn refine(
    seen: &Grid<Lanes>,
    background: &Grid<Background>,
    covered: &BlockSet,
    shift: [f32; 2],
) -> [f32; 2] {
    let (width, height) = seen.size();
    let stride = (width * height / SAMPLES).isqrt().max(1);
    let whole = shift.map(|pixels| floor(pixels / 8.0 + 0.5));
    let rest = [0, 1].map(|axis| shift[axis] / 8.0 - whole[axis] as f32);
    let margin = whole.map(|blocks| blocks.unsigned_abs() as usize + 1);
    // The weighted sums of the products of (slope across, slope down, 1, error).
    let mut sums = [Lanes::ZERO; 3];
    for y in (margin[1]..height.saturating_sub(margin[1])).step_by(stride) {
        let there = y.wrapping_add_signed(whole[1] as isize);
        let [above, here, below] = [there - 1, there, there + 1].map(|y| background.row(y));
        let seen = seen.row(y);
        for x in (margin[0]..width.saturating_sub(margin[0])).step_by(stride) {
            if covered.contains(x, y) {
                continue;
            }
            let at = x.wrapping_add_signed(whole[0] as isize);
            let across = (luma(here, at + 1) - luma(here, at - 1)) / 2.0;
            let down = (luma(below, at) - luma(above, at)) / 2.0;
            let error = seen[x].luma() - luma(here, at) - across * rest[0] - down * rest[1];
            let scale = OUTLIER * OUTLIER + 0.1 * (across * across + down * down);
            let terms = Lanes([across, down, 1.0, error]);
            let weighted = terms * (1.0 / (scale + error * error));
            for (sum, term) in sums.iter_mut().zip(terms.0) {
                *sum = *sum + weighted * term;
            }
        }
    }
    // The offset is eliminated, and a little damping holds a featureless picture still.
    let [x, y] = [0, 1].map(|i| (sums[i] - sums[2] * (sums[i].0[2] / (sums[2].0[2] + 1e-6))).0);
    let xx = x[0].max(0.0) + 5.0;
    let yy = y[1].max(0.0) + 5.0;
    let xy = x[1];
    let determinant = (xx * yy - xy * xy).max(1.0);
    [x[3] * yy - y[3] * xy, y[3] * xx - x[3] * xy].map(|value| 8.0 * value / determinant)
}
