//! The hybrid search of Kim, Choi and Park: three candidates, then pel recursion.

use super::patterns::SQUARE;
use crate::dsp::Simd;
use crate::motion::neighbours::Neighbours;
use crate::motion::{Block, Match, Probe, Vector};
use crate::picture::Window;

/// The recursion runs along this many rows of the block, and each gives an update.
const PATHS: usize = 4;
/// The pixels of a row that it visits.
const PIXELS: usize = 4;
/// This is added to the squared gradient, so that noise on a flat area moves nothing.
const DAMPING: f32 = 4.0;
/// The longest step that one pixel may ask for.
const LONGEST_STEP: f32 = 8.0;
/// The most times that the recursion starts from a better vector.
const ROUNDS: usize = 3;
/// A mean difference that is not worth refining, in sixteenths of a level.
const SETTLED: u32 = 8;

/// Refines the best of `starts`, and ends with a descent. `source` holds the block's own samples.
#[inline(always)]
pub fn search(probe: &mut Probe<'_, impl Block>, starts: &[Vector], source: Window<'_>) {
    probe.try_starts(starts);
    if probe.cost() > probe.area() * SETTLED / 16 {
        refine(probe, source, ROUNDS);
        probe.descend(&SQUARE);
    }
}

#[inline(always)]
pub(super) fn refine(probe: &mut Probe<'_, impl Block>, source: Window<'_>, rounds: usize) {
    if probe.size().0 < 3 || probe.size().1 < 3 {
        return;
    }
    let pixels = Pixels::new(source, probe.size());
    for _ in 0..rounds {
        if !probe.try_starts(&pixels.recurse(probe)) {
            break;
        }
    }
}

/// The pixels that the recursion visits: the same place along every path, then the next.
struct Pixels([[Pixel; PATHS]; PIXELS]);

#[derive(Clone, Copy, Default)]
struct Pixel {
    place: Vector,
    sample: u8,
    /// The move on each axis for one level of displaced difference.
    gain: [f32; 2],
}

impl Pixels {
    #[inline(always)]
    fn new(source: Window<'_>, (width, height): (usize, usize)) -> Self {
        let mut pixels = [[Pixel::default(); PATHS]; PIXELS];
        for path in 0..PATHS {
            let y = 1 + (height - 2) * (2 * path + 1) / (2 * PATHS);
            let row = |y| source.row(y, width);
            let (above, row, below) = (row(y - 1), row(y), row(y + 1));
            for (step, pixels) in pixels.iter_mut().enumerate() {
                let x = 1 + (width - 2) * (2 * step + 1) / (2 * PIXELS);
                let slope = |from: u8, to: u8| f32::from(i16::from(to) - i16::from(from)) / 2.0;
                let (across, down) = (slope(row[x - 1], row[x + 1]), slope(above[x], below[x]));
                let scale = 1.0 / (across * across + down * down + DAMPING);
                let place = Vector::new(x as i16, y as i16);
                let gain = [across * scale, down * scale];
                pixels[path] = Pixel { place, sample: row[x], gain };
            }
        }
        Self(pixels)
    }

    /// Returns the update of each path that left the least displaced difference. The paths advance
    /// together, as each step waits for the one before it.
    #[inline(always)]
    fn recurse(&self, probe: &Probe<'_, impl Block>) -> [Vector; PATHS] {
        let mut vectors = [probe.best(); PATHS];
        // The difference above the vector, so that one minimum finds both.
        let mut least = [u64::from(probe.best().packed()) | 0xFFFF << 32; PATHS];
        for pixels in &self.0 {
            for ((pixel, vector), least) in pixels.iter().zip(&mut vectors).zip(&mut least) {
                let displaced = |vector: Vector| {
                    let other = probe.window(vector + pixel.place).row(0, 1)[0];
                    i16::from(pixel.sample) - i16::from(other)
                };
                let difference = f32::from(displaced(*vector));
                let step =
                    |gain: f32| nearest((gain * difference).clamp(-LONGEST_STEP, LONGEST_STEP));
                let moved = *vector + Vector::new(step(pixel.gain[0]), step(pixel.gain[1]));
                let update = probe.bounds().clamp(moved);
                let left =
                    displaced(update).unsigned_abs() | (u16::from(update == *vector) * 0xFFFF);
                *least = (u64::from(left) << 32 | u64::from(update.packed())).min(*least);
                *vector = update;
            }
        }
        least.map(|least| Vector::unpacked(least as u32))
    }
}

/// Rounds a small number without a branch: adding 1.5 times 2^23 leaves it in the low bits.
#[inline(always)]
fn nearest(exact: f32) -> i16 {
    (exact + 12_582_912.0).to_bits() as i16
}

#[inline(always)]
pub(super) fn in_picture(
    _: impl Simd,
    probe: &mut Probe<'_, impl Block>,
    around: &Neighbours<'_>,
) -> Match {
    let (x, y) = probe.corner();
    search(probe, &around.likely(), around.current.at(x, y));
    probe.found()
}
