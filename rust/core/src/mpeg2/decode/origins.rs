//! Spares the copy of a still macroblock that a recycled buffer holds already.
//!
//! A macroblock's origin is the numbers of the two pictures whose samples it is the mean of. Most
//! have the same number twice: that of the last picture that sent them.

use std::ops::Range;

use crate::picture::Frame;

/// Returns the origin of a macroblock that `picture` sent. Pictures count from 1, and a new frame's
/// zeros have origin 0.
pub(super) fn origin_of(picture: u32) -> u64 {
    u64::from(picture) << 32 | u64::from(picture)
}

/// Takes the origins out of a frame, with one for each of its macroblocks.
pub(super) fn take_origins(frame: &mut Frame) -> Vec<u64> {
    let mut origins = std::mem::take(&mut frame.origins);
    origins.resize(frame.planes[0].width() * frame.planes[0].height() / 256, 0);
    origins
}

/// The origins of a band's macroblocks, and of the same ones in the two references.
pub(super) struct Origins<'a> {
    pub own: &'a mut [u64],
    pub references: [&'a [u64]; 2],
    /// The origin of the macroblocks that this picture sends.
    pub sent: u64,
}

impl Origins<'_> {
    #[inline(always)]
    pub fn note_sent(&mut self, index: usize) {
        self.own[index] = self.sent;
    }

    /// Notes that a `run` is to be the mean of two `directions`. Calls `write` with each part of it
    /// that is not that already, counted from its start, and with the directions that make it so.
    #[inline(always)]
    pub fn note_still(
        &mut self,
        run: Range<usize>,
        directions: [usize; 2],
        mut write: impl FnMut(Range<usize>, [usize; 2]),
    ) {
        const LOW: u64 = u32::MAX as u64;
        let first = &self.references[directions[0]][run.clone()];
        let last = &self.references[directions[1]][run.clone()];
        let own = &mut self.own[run];
        let wanted = |index: usize| first[index] & !LOW | last[index] & LOW;
        let mut end = 0;
        while let Some(start) = (end..own.len()).find(|&index| own[index] != wanted(index)) {
            let mut differences = 0;
            end = start;
            while end < own.len() && own[end] != wanted(end) {
                own[end] = wanted(end);
                differences |= first[end] ^ last[end];
                end += 1;
            }
            write(start..end, if differences == 0 { [directions[0]; 2] } else { directions });
        }
    }
}
