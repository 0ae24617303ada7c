//! What the last anchors showed of the motion: where to start searching, and how far to reach.

use crate::motion::{self, Field, adaptive_range};
use crate::mpeg2::syntax::Vector;

/// The range before any motion has been seen, in pixels a frame.
const FIRST_RANGE: f32 = 10.0;
/// The adaptive range is widened until it leaves out only one macroblock in this many, because a
/// small, fast object barely moves the mean.
const OUTLIER_RARITY: usize = 100;
/// The range is widened by this factor, in case the motion speeds up.
const HEADROOM: f32 = 1.8;

/// One macroblock of the last anchors.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PastMacroblock {
    /// The vector in half samples of a frame. `cost` is what that prediction cost.
    pub vector: Vector,
    pub cost: u16,
    /// The SAD of the reconstructed luma against its source: what a perfect vector would leave.
    pub error: u16,
}

#[derive(Debug)]
pub(crate) struct History {
    /// There is an entry for each macroblock of the frame. The rows of two field pictures
    /// alternate.
    pub macroblocks: Vec<PastMacroblock>,
    /// The frames that the vectors span.
    pub distance: usize,
    /// Across and down, in pixels a frame.
    range: [f32; 2],
}

impl History {
    pub fn new(macroblocks: usize) -> Self {
        Self {
            macroblocks: vec![PastMacroblock::default(); macroblocks],
            distance: 1,
            range: [FIRST_RANGE; 2],
        }
    }

    pub fn take_field(&mut self, field: &Field, distance: usize) {
        for (past, found) in self.macroblocks.iter_mut().zip(&field.matches) {
            past.vector = Vector { x: 2 * found.vector.x, y: 2 * found.vector.y };
            past.cost = found.sad as u16;
        }
        self.measure(distance);
    }

    /// Updates the search range from new vectors, which span `distance` frames.
    pub fn measure(&mut self, distance: usize) {
        let whole = self
            .macroblocks
            .iter()
            .map(|past| motion::Vector::new(past.vector.x / 2, past.vector.y / 2));
        let usual = adaptive_range(whole.clone(), 1, 1);
        let mut counts = [[0; 512]; 2];
        for vector in whole {
            counts[0][usize::from(vector.x.unsigned_abs()).min(511)] += 1;
            counts[1][usize::from(vector.y.unsigned_abs()).min(511)] += 1;
        }
        let covering = counts.map(|counts| {
            let mut beyond = 0;
            let is_needed = |count: &usize| {
                beyond += count;
                beyond > self.macroblocks.len() / OUTLIER_RARITY
            };
            HEADROOM * counts.iter().rposition(is_needed).unwrap_or(0) as f32
        });
        self.distance = distance;
        self.range = [covering[0].max(usual.x.into()), covering[1].max(usual.y.into())]
            .map(|range| range / distance as f32);
    }

    /// Across and down, in pixels, for a reference `distance` frames away.
    pub fn range(&self, distance: usize) -> [usize; 2] {
        self.range.map(|range| (range * distance as f32).ceil() as usize)
    }
}

/// Returns the least f_code that holds `range` pixels either way, or `highest`.
pub(crate) fn f_code(range: usize, highest: u8) -> u8 {
    (1..highest).find(|&f_code| range <= reach(f_code)).unwrap_or(highest)
}

/// Returns the whole pixels that an f_code holds either way, with half a pixel to spare.
pub(crate) fn reach(f_code: u8) -> usize {
    (4 << f_code) - 1
}
