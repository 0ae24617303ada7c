//! Predicts an inter macroblock from its reference pictures (8.4.2).

use super::target::MacroblockSamples;
use super::weights::SliceWeights;
use crate::dsp::Simd;
use crate::dsp::h264::copy;
use crate::dsp::h264::inter::{
    self, EXTRA_TAPS, PATCH_STRIDE, Patch, Placement, TAPS_BEFORE, chroma_columns, luma_columns,
};
use crate::h264::syntax::macroblock::{
    Macroblock, MacroblockKind, Mv, ReferenceId, SubPartitions, first_block_of, quadrant_of,
};
use crate::h264::syntax::picture::MAX_SLOTS;
use crate::picture::{FinishedRows, Window};

/// The finished rows of a reference frame. They reach as far as the current row's vectors need.
pub type ReferencePicture<'a> = FinishedRows<'a>;

/// The frames that a frame is predicted from. They have its strides.
#[derive(Clone, Copy, Default)]
pub struct ReferenceTable<'a> {
    /// A slot is `None` if its frame is missing, and nothing can stand in for it.
    pub slots: [Option<ReferencePicture<'a>>; MAX_SLOTS],
    /// The frame from which lost macroblocks are copied.
    pub concealment: Option<ReferencePicture<'a>>,
}

/// The room that predictions need beside their result.
#[derive(Debug, Default)]
pub struct InterScratch {
    second_prediction: MacroblockSamples,
    patches: [Patch; 2],
}

/// Predicts one macroblock. Positions and sizes are those of its field, if it is a field macroblock.
pub struct InterPredictor<'a> {
    pub macroblock: &'a Macroblock,
    pub references: &'a ReferenceTable<'a>,
    pub weights: &'a SliceWeights<'a>,
    /// The macroblock's corner, and the picture's size, in luma samples.
    pub position: (i32, i32),
    pub size: (i32, i32),
    /// The frame's strides, of luma and of chroma.
    pub strides: [usize; 2],
    /// This is 1 in a bottom field, and otherwise 0.
    pub parity: usize,
    /// The parity of an MBAFF field macroblock.
    pub field_parity: Option<usize>,
}

impl InterPredictor<'_> {
    #[inline(always)]
    pub fn predict(
        &self,
        simd: impl Simd,
        samples: &mut MacroblockSamples,
        scratch: &mut InterScratch,
    ) {
        let macroblock = self.macroblock;
        if macroblock.is_uniform {
            self.partition::<16, 16>(simd, 0, samples, scratch);
        } else if macroblock.kind == MacroblockKind::Inter16x8 {
            self.partition::<16, 8>(simd, 0, samples, scratch);
            self.partition::<16, 8>(simd, 8, samples, scratch);
        } else if macroblock.kind == MacroblockKind::Inter8x16 {
            self.partition::<8, 16>(simd, 0, samples, scratch);
            self.partition::<8, 16>(simd, 2, samples, scratch);
        } else {
            for quadrant in 0..4 {
                self.quadrant(simd, quadrant, samples, scratch);
            }
        }
    }

    #[inline(always)]
    fn quadrant(
        &self,
        simd: impl Simd,
        quadrant: usize,
        samples: &mut MacroblockSamples,
        scratch: &mut InterScratch,
    ) {
        let first = first_block_of(quadrant);
        match self.macroblock.sub_partitions[quadrant] {
            SubPartitions::One8x8 => self.partition::<8, 8>(simd, first, samples, scratch),
            SubPartitions::Two8x4 => {
                self.partition::<8, 4>(simd, first, samples, scratch);
                self.partition::<8, 4>(simd, first + 4, samples, scratch);
            }
            SubPartitions::Two4x8 => {
                self.partition::<4, 8>(simd, first, samples, scratch);
                self.partition::<4, 8>(simd, first + 1, samples, scratch);
            }
            SubPartitions::Four4x4 => {
                for step in [0, 1, 4, 5] {
                    self.partition::<4, 4>(simd, first + step, samples, scratch);
                }
            }
        }
    }

    /// Predicts the partition that starts at a 4x4 block. Each size has one copy of its code.
    #[inline(always)]
    fn partition<const WIDTH: usize, const HEIGHT: usize>(
        &self,
        simd: impl Simd,
        block: usize,
        samples: &mut MacroblockSamples,
        scratch: &mut InterScratch,
    ) {
        simd.outlined(
            #[inline(always)]
            || self.predict_partition::<WIDTH, HEIGHT>(simd, block % 16, samples, scratch),
        );
    }

    #[inline(always)]
    fn predict_partition<const WIDTH: usize, const HEIGHT: usize>(
        &self,
        simd: impl Simd,
        block: usize,
        samples: &mut MacroblockSamples,
        scratch: &mut InterScratch,
    ) {
        let Macroblock { ref_idx, references, vectors, .. } = self.macroblock;
        let quadrant = quadrant_of(block);
        // The masks only tell the compiler that the partition lies inside the macroblock.
        let (x, y) = ((block % 4 * 4) & (16 - WIDTH), (block / 4 * 4) & (16 - HEIGHT));
        let ref_idx = [ref_idx[0][quadrant], ref_idx[1][quadrant]];
        let weights = self.weights.of(ref_idx, self.field_parity);

        let first_list = usize::from(ref_idx[0] < 0);
        for list in first_list..1 + usize::from(ref_idx[1] >= 0) {
            let is_second = list != first_list;
            let target = if is_second && weights.is_some() {
                &mut scratch.second_prediction
            } else {
                &mut *samples
            };
            let placement = Placement { x, averages: is_second && weights.is_none() };
            let motion = (references[list][quadrant], vectors[list][block]);
            self.compensate::<WIDTH, HEIGHT>(
                simd,
                motion,
                (placement, y),
                target,
                &mut scratch.patches,
            );
        }
        if let Some([luma, chroma]) = weights {
            let second = &mut scratch.second_prediction;
            let rows = y..y + HEIGHT;
            inter::weigh(
                simd,
                &mut samples.luma_rows()[rows.clone()],
                &second.luma_rows()[rows],
                luma_columns(x, WIDTH),
                luma,
            );
            let rows = y / 2..y / 2 + HEIGHT / 2;
            inter::weigh(
                simd,
                &mut samples.chroma[rows.clone()],
                &second.chroma[rows],
                chroma_columns(x, WIDTH),
                chroma,
            );
        }
    }

    /// Makes one prediction of the partition whose first row in the macroblock is `y`.
    #[inline(always)]
    fn compensate<const WIDTH: usize, const HEIGHT: usize>(
        &self,
        simd: impl Simd,
        (id, mv): (ReferenceId, Mv),
        (placement, y): (Placement, usize),
        target: &mut MacroblockSamples,
        [first_patch, second_patch]: &mut [Patch; 2],
    ) {
        let Some(reference) = &self.references.slots[id.slot() % MAX_SLOTS] else {
            std::hint::cold_path();
            *target = MacroblockSamples::GREY;
            return;
        };
        let (field, parity) = (usize::from(self.macroblock.is_field), id.structure().parity());
        let plane = |plane: usize| {
            let stride = self.strides[plane.min(1)];
            Window::new(&reference.planes[plane][parity * stride..], stride << field)
        };
        let (mv_x, mv_y) = (i32::from(mv.x), i32::from(mv.y));
        let (left, top) = (self.position.0, self.position.1 + y as i32);

        // The next macroblocks probably move like the first partition of this one.
        let prefetches = placement.x + y == 0;
        let fraction = ((mv_x & 3) as usize, (mv_y & 3) as usize);
        let is_whole = fraction == (0, 0);
        let (before, extra) = if is_whole { (0, 0) } else { (TAPS_BEFORE as i32, EXTRA_TAPS) };
        let corner = (left + placement.x as i32 + (mv_x >> 2) - before, top + (mv_y >> 2) - before);
        let source =
            fetch(simd, plane(0), self.size, corner, (WIDTH + extra, HEIGHT + extra), first_patch);
        if prefetches {
            copy::prefetch_right::<16>(simd, source);
        }
        let Some(rows) = target.luma_rows()[y..].first_chunk_mut() else { return };
        if is_whole {
            inter::whole_luma::<WIDTH, HEIGHT>(simd, source, rows, placement);
        } else {
            inter::fractional_luma::<WIDTH, HEIGHT>(simd, source, fraction, rows, placement);
        }

        // The chroma rows of the two fields lie a quarter of a row apart (Table 8-10).
        let mv_y = mv_y + 2 * (self.parity as i32 - parity as i32);
        let corner = ((left >> 1) + (mv_x >> 3), (top >> 1) + (mv_y >> 3));
        let size = (self.size.0 >> 1, self.size.1 >> 1);
        let sources = [
            fetch(simd, plane(1), size, corner, (9, HEIGHT / 2 + 1), first_patch),
            fetch(simd, plane(2), size, corner, (9, HEIGHT / 2 + 1), second_patch),
        ];
        if prefetches {
            copy::prefetch_right::<8>(simd, sources[0]);
            copy::prefetch_right::<8>(simd, sources[1]);
        }
        let fraction = ((mv_x & 7) as usize, (mv_y & 7) as usize);
        inter::chroma::<WIDTH, HEIGHT>(
            simd,
            sources,
            fraction,
            &mut target.chroma[y / 2..],
            placement,
        );
    }
}

/// Returns the samples of a block at `corner`: the plane's own if the block lies inside the plane,
/// and otherwise a copy in `patch`.
#[inline(always)]
fn fetch<'a>(
    simd: impl Simd,
    plane: Window<'a>,
    size: (i32, i32),
    (x, y): (i32, i32),
    (width, height): (usize, usize),
    patch: &'a mut Patch,
) -> Window<'a> {
    // The OR is negative if any of the four margins is.
    if (x | y | (size.0 - x - width as i32) | (size.1 - y - height as i32)) >= 0 {
        return plane.at(x as usize, y as usize);
    }
    std::hint::cold_path();
    // A frame that is still being decoded has fewer rows than its size, but all that are needed.
    let rows = (y + height as i32).clamp(1, size.1);
    inter::copy_clamped(
        simd,
        plane,
        (size.0 as usize, rows as usize),
        (x, y),
        &mut patch[..height],
    );
    Window::new(patch.as_flattened(), PATCH_STRIDE)
}
