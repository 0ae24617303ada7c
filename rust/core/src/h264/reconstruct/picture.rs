//! Reconstructs a picture, a row of macroblocks at a time.
//!
//! Intra prediction needs the row above before it is deblocked. So each row is deblocked only after
//! the row below it has been reconstructed, and no samples have to be saved.
//!
//! A still macroblock is not even copied if the recycled frame holds its samples already. To know
//! that, each macroblock of a frame has an origin: the number of the frame that last changed it.

use std::array::from_fn;

use super::deblock::Deblocker;
use super::inter::{InterPredictor, InterScratch, ReferencePicture, ReferenceTable};
use super::intra_blocks;
use super::intra_prediction::{self, Surroundings, WholeMode};
use super::residual::MacroblockResidual;
use super::scaling::{Dequantiser, DequantiserCache};
use super::strengths::{MacroblockEdges, edges_of};
use super::target::{Location, MacroblockSamples, Target};
use super::weights::SliceWeights;
use crate::dsp::Simd;
use crate::dsp::h264::copy;
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind, ReferenceId, neighbour};
use crate::h264::syntax::picture::{CodedPicture, MAX_SLOTS};
use crate::h264::syntax::slice_data::Row;
use crate::picture::Window;

/// The reconstructor's memory, which is kept from one picture to the next.
#[derive(Debug, Default)]
pub struct ReconstructionBuffers {
    samples: MacroblockSamples,
    inter: InterScratch,
    deblocker: Deblocker,
    /// The edges of the row that waits to be deblocked, and of the row being reconstructed.
    waiting_edges: Vec<MacroblockEdges>,
    new_edges: Vec<MacroblockEdges>,
    dequantiser: DequantiserCache,
}

/// Reconstructs one frame picture or field picture.
pub struct PictureReconstructor<'a> {
    picture: &'a CodedPicture,
    buffers: &'a mut ReconstructionBuffers,
    /// The origin of the macroblocks that this picture changes. It is not 0.
    origin: u64,
    /// The index of the row that waits to be deblocked.
    waiting_row: usize,
}

/// What the macroblocks of one slice in one row have in common.
struct Run<'a, 'b> {
    picture: &'a CodedPicture,
    row: &'a Row<'a>,
    references: &'a ReferenceTable<'a>,
    weights: SliceWeights<'a>,
    dequantiser: &'a Dequantiser,
    chroma_qp_offsets: [i32; 2],
    target: &'a mut Target<'b>,
    samples: &'a mut MacroblockSamples,
    inter: &'a mut InterScratch,
}

/// Returns the column, and the row of the frame, of the macroblock at `index` of a picture's row.
#[inline(always)]
fn position_in_frame(
    picture: &CodedPicture,
    is_mbaff: bool,
    row: usize,
    index: usize,
) -> (usize, usize) {
    if is_mbaff {
        (index / 2, 2 * row + index % 2)
    } else if picture.structure.is_field() {
        (index, 2 * row + picture.structure.parity())
    } else {
        (index, row)
    }
}

impl<'a> PictureReconstructor<'a> {
    /// `frame_number` is the frame's number in coding order.
    pub fn new(
        picture: &'a CodedPicture,
        frame_number: u64,
        buffers: &'a mut ReconstructionBuffers,
    ) -> Self {
        buffers.waiting_edges.clear();
        Self { picture, buffers, origin: frame_number + 1, waiting_row: 0 }
    }

    /// Returns how many of the frame's macroblock rows each row of the picture spans.
    pub fn rows_per_step(&self) -> usize {
        1 + usize::from(self.picture.structure.is_field() || self.picture.is_mbaff())
    }

    /// Reconstructs a row, and deblocks the one before it. The rows before that one are then final.
    #[inline(always)]
    pub fn add_row(
        &mut self,
        simd: impl Simd,
        row: &Row<'_>,
        references: &ReferenceTable<'_>,
        target: &mut Target<'_>,
    ) {
        if self.rows_per_step() == 2 {
            let columns = self.picture.sps.width_in_mbs();
            target.rows.origins[(2 * row.index - target.rows.first_row) * columns..][..2 * columns]
                .fill(self.origin);
        }
        self.buffers.new_edges.clear();
        let mut start = 0;
        while start < row.macroblocks.len() {
            start = if self.picture.is_mbaff() {
                simd.outlined(
                    #[inline(always)]
                    || self.add_run::<true>(simd, row, start, references, target),
                )
            } else {
                simd.outlined(
                    #[inline(always)]
                    || self.add_run::<false>(simd, row, start, references, target),
                )
            };
        }
        self.deblock_waiting_row(simd, target);
        std::mem::swap(&mut self.buffers.waiting_edges, &mut self.buffers.new_edges);
        self.waiting_row = row.index;
    }

    /// Deblocks the last row.
    #[inline(always)]
    pub fn finish(mut self, simd: impl Simd, target: &mut Target<'_>) {
        self.deblock_waiting_row(simd, target);
    }

    /// Reconstructs the macroblocks from `start` that are in one slice. Returns the next index.
    #[inline(always)]
    fn add_run<const MBAFF: bool>(
        &mut self,
        simd: impl Simd,
        row: &Row<'_>,
        start: usize,
        references: &ReferenceTable<'_>,
        target: &mut Target<'_>,
    ) -> usize {
        let picture = self.picture;
        let slice_index = row.macroblocks[start].slice;
        // Lost macroblocks are in no slice, and need nothing of the one that stands in.
        let slice = picture.slices.get(usize::from(slice_index)).unwrap_or(&picture.slices[0]);
        let deblocking = if slice_index == Macroblock::NO_SLICE {
            1
        } else {
            slice.header.disable_deblocking_filter_idc
        };
        let has_origins = self.rows_per_step() == 1;
        let columns = picture.sps.width_in_mbs();
        let ReconstructionBuffers { samples, inter, new_edges, dequantiser, .. } =
            &mut *self.buffers;
        let mut run = Run {
            picture,
            row,
            references,
            weights: SliceWeights::new(picture, slice),
            dequantiser: dequantiser.get(&picture.sps, &slice.pps),
            chroma_qp_offsets: slice.pps.chroma_qp_offsets(),
            target,
            samples,
            inter,
        };
        for (index, macroblock) in row.macroblocks.iter().enumerate().skip(start) {
            if macroblock.slice != slice_index {
                return index;
            }
            let (column, frame_row) = position_in_frame(picture, MBAFF, row.index, index);
            let mut is_reconstructed = false;
            if !MBAFF && has_origins {
                let address = frame_row * columns + column;
                let own_address = address - run.target.rows.first_row * columns;
                let mut origin = self.origin;
                if let Some(source) = run.still_source(macroblock, address) {
                    origin = source.origins[address];
                    if run.target.rows.origins[own_address] != origin {
                        run.copy(simd, source, column, frame_row, false);
                    }
                    is_reconstructed = true;
                }
                run.target.rows.origins[own_address] = origin;
            }
            if !is_reconstructed {
                run.reconstruct(simd, macroblock, column, frame_row);
            }
            if deblocking != 1 {
                new_edges.extend(edges_of::<MBAFF>(simd, row, index, deblocking == 0));
            }
        }
        row.macroblocks.len()
    }

    #[inline(always)]
    fn deblock_waiting_row(&mut self, simd: impl Simd, target: &mut Target<'_>) {
        let (picture, origin, row) = (self.picture, self.origin, self.waiting_row);
        let has_origins = self.rows_per_step() == 1;
        let ReconstructionBuffers { deblocker, waiting_edges, .. } = &mut *self.buffers;
        simd.outlined(
            #[inline(always)]
            || {
                let (is_mbaff, columns) = (picture.is_mbaff(), picture.sps.width_in_mbs());
                let mut slice = Macroblock::NO_SLICE;
                for edges in waiting_edges.iter() {
                    if edges.slice != slice {
                        slice = edges.slice;
                        deblocker.use_slice(&picture.slices[usize::from(slice)]);
                    }
                    let (column, frame_row) =
                        position_in_frame(picture, is_mbaff, row, edges.index.into());
                    deblocker.filter(
                        simd,
                        target,
                        target.locate(column, frame_row, edges.is_field),
                        edges,
                    );
                    if has_origins {
                        // An edge that is shared changes the neighbour too.
                        let address = (frame_row - target.rows.first_row) * columns + column;
                        let [left, top] =
                            edges.strengths.map(|edges| usize::from(edges[0] != [0; 4]));
                        for changed in [address, address - left, address - top * columns] {
                            target.rows.origins[changed] = origin;
                        }
                    }
                }
            },
        );
    }
}

impl<'a> Run<'a, '_> {
    /// Returns the frame of which the macroblock at `address` is an exact copy, if there is one.
    #[inline(always)]
    fn still_source(
        &self,
        macroblock: &Macroblock,
        address: usize,
    ) -> Option<&'a ReferencePicture<'a>> {
        let Macroblock { vectors, references, ref_idx, .. } = macroblock;
        let changes =
            vectors[0][0].packed() | vectors[1][0].packed() | u32::from(macroblock.groups);
        if !macroblock.is_uniform
            || changes != 0
            || !self.weights.keep_samples([ref_idx[0][0], ref_idx[1][0]])
        {
            return None;
        }
        let frame = |id: ReferenceId| self.references.slots[id.slot() % MAX_SLOTS].as_ref();
        match (references[0][0], references[1][0]) {
            (only, ReferenceId::NONE) | (ReferenceId::NONE, only) => frame(only),
            (first, second) => {
                let (first, second) = (frame(first)?, frame(second)?);
                (first.origins[address] == second.origins[address]).then_some(first)
            }
        }
    }

    /// Copies a macroblock from the same place in another frame.
    #[inline(always)]
    fn copy(
        &mut self,
        simd: impl Simd,
        source: &ReferencePicture<'_>,
        column: usize,
        row: usize,
        is_field: bool,
    ) {
        let at = self.target.locate(column, row, is_field);
        let first_row = self.target.rows.first_row;
        let window = |plane: usize| {
            let kind = plane.min(1);
            let offset = at.offsets[kind] + first_row * (16 >> kind) * self.target.strides[kind];
            Window::new(&source.planes[plane][offset..], at.strides[kind])
        };
        let from = [window(0), window(1), window(2)];
        copy::between_frames(simd, from, self.target.macroblock_mut(at));
    }

    /// The code for coded macroblocks is kept out of the loop over still ones, and is there once.
    #[inline(always)]
    fn reconstruct(&mut self, simd: impl Simd, macroblock: &Macroblock, column: usize, row: usize) {
        simd.outlined(
            #[inline(always)]
            || self.predict_and_store(simd, macroblock, column, row),
        );
    }

    #[inline(always)]
    fn predict_and_store(
        &mut self,
        simd: impl Simd,
        macroblock: &Macroblock,
        column: usize,
        row: usize,
    ) {
        let at = self.target.locate(column, row, macroblock.is_field);
        let residual = MacroblockResidual {
            macroblock,
            levels: self.row.levels,
            dequantiser: self.dequantiser,
            chroma_qp_offsets: self.chroma_qp_offsets,
        };
        let mut lacks_luma_residual = true;
        match macroblock.kind {
            MacroblockKind::Lost | MacroblockKind::Unavailable => {
                match &self.references.concealment {
                    Some(source) => {
                        return self.copy(simd, source, column, row, macroblock.is_field);
                    }
                    None => *self.samples = MacroblockSamples::GREY,
                }
            }
            MacroblockKind::Pcm => {
                unpack_pcm(macroblock.pcm_samples(self.row.levels), self.samples)
            }
            MacroblockKind::Intra4x4 | MacroblockKind::Intra8x8 | MacroblockKind::Intra16x16 => {
                simd.outlined(
                    #[inline(always)]
                    || predict_intra(simd, self.target, at, &residual, self.samples),
                );
                lacks_luma_residual = macroblock.kind == MacroblockKind::Intra16x16;
            }
            _ => self.predict_inter(simd, macroblock, column, row),
        }
        if macroblock.groups != 0 {
            if lacks_luma_residual {
                residual.add_luma(simd, &mut self.samples.luma);
            }
            residual.add_chroma(simd, &mut self.samples.chroma);
        }
        copy::into_frame(
            simd,
            &self.samples.luma,
            &self.samples.chroma,
            self.target.macroblock_mut(at),
        );
    }

    #[inline(always)]
    fn predict_inter(
        &mut self,
        simd: impl Simd,
        macroblock: &Macroblock,
        column: usize,
        row: usize,
    ) {
        let sps = &self.picture.sps;
        let field = usize::from(macroblock.is_field);
        let parity = row & field;
        let predictor = InterPredictor {
            macroblock,
            references: self.references,
            weights: &self.weights,
            position: (16 * column as i32, 16 * (row >> field) as i32),
            size: (16 * sps.width_in_mbs() as i32, 16 * (sps.height_in_mbs() >> field) as i32),
            strides: self.target.strides,
            parity,
            field_parity: (macroblock.is_field && !self.picture.structure.is_field())
                .then_some(parity),
        };
        predictor.predict(simd, self.samples, self.inter);
    }
}

#[cold]
fn unpack_pcm(bytes: &[u8], samples: &mut MacroblockSamples) {
    let (luma, chroma) = bytes.split_at(256);
    samples.luma_rows().as_flattened_mut().copy_from_slice(luma);
    samples.chroma = from_fn(|y| from_fn(|x| chroma[x / 8 * 64 + 8 * y + x % 8]));
}

/// Predicts an intra macroblock. Intra 4x4 and 8x8 blocks get their luma residual too.
#[inline(always)]
fn predict_intra(
    simd: impl Simd,
    target: &Target<'_>,
    at: Location,
    residual: &MacroblockResidual<'_>,
    samples: &mut MacroblockSamples,
) {
    let macroblock = residual.macroblock;
    let has = |bit: u8| macroblock.intra_neighbours & bit != 0;
    let mut luma = Surroundings {
        has_left: [has(neighbour::LEFT_UPPER), has(neighbour::LEFT_LOWER)],
        has_top: has(neighbour::TOP),
        ..Surroundings::default()
    };
    let mut chroma = luma;
    let mut top_right = [0; 8];
    if has(neighbour::LEFT | neighbour::LEFT_MIDDLE) {
        let planes = from_fn(|plane| target.window(plane, at, -1, 0));
        [luma.left, chroma.left] = copy::first_columns(simd, planes);
    }
    if has(neighbour::TOP) {
        luma.top.copy_from_slice(target.window(0, at, 0, -1).row(0, 16));
        chroma.top[..8].copy_from_slice(target.window(1, at, 0, -1).row(0, 8));
        chroma.top[8..].copy_from_slice(target.window(2, at, 0, -1).row(0, 8));
    }
    if has(neighbour::TOP_RIGHT) {
        top_right.copy_from_slice(target.window(0, at, 16, -1).row(0, 8));
    }
    if has(neighbour::TOP_LEFT) {
        let corner = |plane: usize| target.window(plane, at, -1, -1).samples()[0];
        luma.corners[0] = corner(0);
        chroma.corners = [corner(1), corner(2)];
    }

    match macroblock.kind {
        MacroblockKind::Intra4x4 => {
            intra_blocks::reconstruct_4x4(
                simd,
                macroblock,
                residual,
                (&luma, top_right),
                samples.luma_rows(),
            );
        }
        MacroblockKind::Intra8x8 => {
            intra_blocks::reconstruct_8x8(
                simd,
                macroblock,
                residual,
                (&luma, top_right),
                samples.luma_rows(),
            );
        }
        _ => {
            let mode = WholeMode::LUMA[usize::from(macroblock.intra_16x16_mode) % 4];
            intra_prediction::predict_luma(&luma, mode, &mut samples.luma);
        }
    }
    let mode = WholeMode::CHROMA[usize::from(macroblock.intra_chroma_mode) % 4];
    intra_prediction::predict_chroma(&chroma, mode, &mut samples.chroma);
}
