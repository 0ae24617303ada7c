use std::array::from_fn;

use crate::picture::Window;

/// Whether a block lies half a sample to the right of, and half a sample below, its window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HalfPel {
    pub right: bool,
    pub down: bool,
}

impl HalfPel {
    /// Returns row `y` of the block at this position, as H.262 interpolates it (7.6.4).
    #[inline(always)]
    pub(super) fn interpolate_row<const WIDTH: usize>(
        self,
        source: Window<'_>,
        y: usize,
    ) -> [u8; WIDTH] {
        // A whole-sample axis counts its sample twice, so one formula serves all four positions.
        let right = source.at(self.right.into(), 0);
        let below = y + usize::from(self.down);
        let taps = [
            source.row(y, WIDTH),
            right.row(y, WIDTH),
            source.row(below, WIDTH),
            right.row(below, WIDTH),
        ];
        from_fn(|x| {
            let sum: u16 = taps.iter().map(|tap| u16::from(tap[x])).sum();
            ((sum + 2) / 4) as u8
        })
    }
}
