//! The temporal subband analysis of Yim and Chung.

use super::Grid;
use crate::dsp::Cpu;
use crate::dsp::statistics::subbands;
use crate::picture::PlaneView;
use crate::with_simd;

/// A block's sums of magnitudes in two temporal bands of the frames a, b, c and d, times four.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Activity {
    /// The sum of magnitudes of `a + b - c - d`, which is the difference of the pairs' low bands.
    pub lh: u32,
    /// The sum of magnitudes of `a - b + c - d`, which is the sum of the pairs' high bands.
    pub hl: u32,
}

/// The activity of each block of a grid, row by row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActivityMap {
    pub grid: Grid,
    pub blocks: Vec<Activity>,
}

impl ActivityMap {
    /// Panics unless the four frames are of one size.
    pub fn new(cpu: Cpu, frames: [PlaneView<'_>; 4], block: (usize, usize)) -> Self {
        let picture = (frames[0].width(), frames[0].height());
        assert!(frames.iter().all(|frame| (frame.width(), frame.height()) == picture));
        let grid = Grid { picture, block };
        let mut blocks = Vec::with_capacity(grid.columns() * grid.rows());
        with_simd!(cpu, simd => for ((x, y), (width, height)) in grid.places() {
            let [lh, hl] = subbands(simd, frames.map(|frame| frame.at(x, y)), width, height);
            blocks.push(Activity { lh, hl });
        });
        Self { grid, blocks }
    }
}
