//! Reconstructs still macroblocks, which are copies of a reference frame.
//!
//! Most need no copy at all, because the recycled frame holds their samples already. To know that,
//! each macroblock of a frame has an origin: the number of the frame that last changed it.

use std::ops::Range;

use super::inter::{ReferencePicture, ReferenceTable};
use super::target::{Location, Target};
use super::weights::SliceWeights;
use crate::dsp::Simd;
use crate::dsp::h264::copy;
use crate::h264::syntax::macroblock::{Macroblock, ReferenceId};
use crate::h264::syntax::picture::MAX_SLOTS;
use crate::h264::syntax::slice_data::Row;
use crate::picture::Window;

/// Two copies this close are made as one. Four macroblocks share a cache line.
const MAX_GAP: usize = 4;

/// Copies the still macroblocks in one row of a progressive frame.
pub struct StillCopier<'a> {
    pub row: &'a Row<'a>,
    pub references: &'a ReferenceTable<'a>,
    pub weights: &'a SliceWeights<'a>,
    /// The origin of the macroblocks that this frame changes.
    pub origin: u64,
}

/// The frames that a still macroblock is the mean of. Both are the same if it uses one list.
#[derive(Clone, Copy)]
struct Sources<'a> {
    picture: &'a ReferencePicture<'a>,
    /// The origins of the current row in each frame.
    origins: [&'a [u64]; 2],
}

impl<'a> StillCopier<'a> {
    /// Copies the still ones among `columns`, and appends the others to `coded`.
    #[inline(always)]
    pub fn copy(
        &self,
        simd: impl Simd,
        columns: Range<usize>,
        target: &mut Target<'_>,
        coded: &mut Vec<u16>,
    ) {
        let macroblocks = &self.row.macroblocks[..columns.end];
        let own_start = (self.row.index - target.rows.first_row) * self.row.macroblocks.len();
        let key = |macroblock: &Macroblock| bytemuck::cast::<_, u64>(macroblock.ref_idx);
        // These are the sources of the last still macroblock, and the columns that wait for a copy.
        let (mut sources, mut sources_key) = (None, u64::MAX);
        let mut stale = 0..0;
        for column in columns.start..macroblocks.len() {
            let macroblock = &macroblocks[column];
            if macroblock.is_still && key(macroblock) != sources_key {
                self.copy_columns(simd, sources, &mut stale, target);
                (sources, sources_key) = (self.sources_of(macroblock), key(macroblock));
            }
            let own_origin = &mut target.rows.origins[own_start + column];
            match sources {
                Some(Sources { origins: [first, second], .. })
                    if macroblock.is_still && first[column] == second[column] =>
                {
                    if std::mem::replace(own_origin, first[column]) == first[column] {
                        continue;
                    }
                    if stale.is_empty() || column > stale.end + MAX_GAP {
                        self.copy_columns(simd, sources, &mut stale, target);
                        stale.start = column;
                    }
                    // What lies in the gap is either right already, or is reconstructed later.
                    stale.end = column + 1;
                }
                _ => {
                    *own_origin = self.origin;
                    coded.push(column as u16);
                }
            }
        }
        self.copy_columns(simd, sources, &mut stale, target);
    }

    /// Returns `None` if weights change the samples, or if a frame is missing.
    #[inline(always)]
    fn sources_of(&self, macroblock: &Macroblock) -> Option<Sources<'a>> {
        let Macroblock { references, ref_idx, .. } = macroblock;
        if !self.weights.keep_samples([ref_idx[0][0], ref_idx[1][0]]) {
            return None;
        }
        let (first, second) = match (references[0][0], references[1][0]) {
            (only, ReferenceId::NONE) | (ReferenceId::NONE, only) => (only, only),
            both => both,
        };
        let frame = |id: ReferenceId| self.references.slots[id.slot() % MAX_SLOTS].as_ref();
        let (first, second) = (frame(first)?, frame(second)?);
        let width = self.row.macroblocks.len();
        let row = self.row.index * width..(self.row.index + 1) * width;
        Some(Sources {
            picture: first,
            origins: [&first.origins[row.clone()], &second.origins[row]],
        })
    }

    /// Copies the `columns`, and leaves that range empty.
    #[inline(always)]
    fn copy_columns(
        &self,
        simd: impl Simd,
        sources: Option<Sources<'_>>,
        columns: &mut Range<usize>,
        target: &mut Target<'_>,
    ) {
        let columns = std::mem::take(columns);
        if let Some(sources) = sources.filter(|_| !columns.is_empty()) {
            let at = target.locate(columns.start, self.row.index, false);
            copy_macroblocks(simd, sources.picture, target, at, columns.len());
        }
    }
}

/// Copies `count` macroblocks in a row from the same place in another frame.
#[inline(always)]
pub fn copy_macroblocks(
    simd: impl Simd,
    source: &ReferencePicture<'_>,
    target: &mut Target<'_>,
    at: Location,
    count: usize,
) {
    simd.outlined(
        #[inline(always)]
        || {
            let (first_row, strides) = (target.rows.first_row, target.strides);
            let window = |plane: usize| {
                let kind = plane.min(1);
                let offset = at.offsets[kind] + first_row * (16 >> kind) * strides[kind];
                Window::new(&source.planes[plane][offset..], at.strides[kind])
            };
            copy::between_frames(
                simd,
                [window(0), window(1), window(2)],
                target.macroblock_mut(at),
                count,
            );
        },
    );
}
