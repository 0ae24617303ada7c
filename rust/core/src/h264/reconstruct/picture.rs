//! Reconstructs a picture, a row of macroblocks at a time.
//!
//! Intra prediction needs the row above before it is deblocked. So each row is deblocked only after
//! the row below it has been reconstructed, and no samples have to be saved.

use std::array::from_fn;
use std::ops::Range;

use super::deblock::Deblocker;
use super::inter::{InterPredictor, InterScratch, ReferenceTable};
use super::intra_blocks;
use super::intra_prediction::{self, Surroundings, WholeMode};
use super::residual::MacroblockResidual;
use super::scaling::{Dequantiser, DequantiserCache};
use super::still::{StillCopier, copy_macroblocks};
use super::strengths::{LEFT_EDGE, MacroblockEdges, TOP_EDGE, are_still_alike, find_edges};
use super::target::{Location, MacroblockSamples, Target};
use super::weights::SliceWeights;
use crate::dsp::Simd;
use crate::dsp::h264::copy;
use crate::h264::syntax::macroblock::{Macroblock, MacroblockKind, neighbour};
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::slice_data::Row;

/// The reconstructor's memory, which is kept from one picture to the next.
#[derive(Debug, Default)]
pub struct ReconstructionBuffers {
    samples: MacroblockSamples,
    inter: InterScratch,
    deblocker: Deblocker,
    /// The edges of the row that waits to be deblocked, and of the row being reconstructed.
    waiting_edges: EdgeList,
    new_edges: EdgeList,
    /// The indices of the macroblocks in the row that are not copies.
    coded: Vec<u16>,
    dequantiser: DequantiserCache,
}

/// The macroblocks of a row that have edges to filter. Entries are written in place, and are kept
/// by counting them, which needs no branch.
#[derive(Debug, Default)]
struct EdgeList {
    entries: Vec<MacroblockEdges>,
    length: usize,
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
        for list in [&mut buffers.waiting_edges, &mut buffers.new_edges] {
            list.entries.resize(2 * picture.sps.width_in_mbs(), MacroblockEdges::default());
            list.length = 0;
        }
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
        let mut start = 0;
        while let Some(first) = row.macroblocks.get(start) {
            let rest = &row.macroblocks[start..];
            let length = match rest.last() {
                Some(last) if last.slice == first.slice && last.slice != Macroblock::NO_SLICE => {
                    rest.len()
                }
                _ => rest.iter().take_while(|macroblock| macroblock.slice == first.slice).count(),
            };
            self.add_run(simd, row, start..start + length, references, target);
            start += length;
        }
        self.deblock_waiting_row(simd, target);
        std::mem::swap(&mut self.buffers.waiting_edges, &mut self.buffers.new_edges);
        self.buffers.new_edges.length = 0;
        self.waiting_row = row.index;
    }

    /// Deblocks the last row.
    #[inline(always)]
    pub fn finish(mut self, simd: impl Simd, target: &mut Target<'_>) {
        self.deblock_waiting_row(simd, target);
    }

    /// Reconstructs the macroblocks of a row that are in one slice, and finds their edges.
    #[inline(always)]
    fn add_run(
        &mut self,
        simd: impl Simd,
        row: &Row<'_>,
        indices: Range<usize>,
        references: &ReferenceTable<'_>,
        target: &mut Target<'_>,
    ) {
        let picture = self.picture;
        let own_slice = picture.slices.get(usize::from(row.macroblocks[indices.start].slice));
        // Lost macroblocks are in no slice, and need nothing of the one that stands in.
        let slice = own_slice.unwrap_or(&picture.slices[0]);
        let weights = SliceWeights::new(picture, slice);
        let is_progressive = self.rows_per_step() == 1;
        let ReconstructionBuffers { samples, inter, new_edges, dequantiser, coded, .. } =
            &mut *self.buffers;

        coded.clear();
        if is_progressive {
            let still = StillCopier { row, references, weights: &weights, origin: self.origin };
            simd.outlined(
                #[inline(always)]
                || still.copy(simd, indices.clone(), target, coded),
            );
        } else {
            let columns = picture.sps.width_in_mbs();
            let first = (2 * row.index - target.rows.first_row) * columns;
            target.rows.origins[first..][..2 * columns].fill(self.origin);
            coded.extend(indices.clone().map(|index| index as u16));
        }

        let mut run = Run {
            picture,
            row,
            references,
            weights,
            dequantiser: dequantiser.get(&picture.sps, &slice.pps),
            chroma_qp_offsets: slice.pps.chroma_qp_offsets(),
            target,
            samples,
            inter,
        };
        let is_mbaff = picture.is_mbaff();
        simd.outlined(
            #[inline(always)]
            || {
                for index in coded.iter().map(|&index| usize::from(index)) {
                    let (column, frame_row) =
                        position_in_frame(picture, is_mbaff, row.index, index);
                    run.reconstruct(simd, &row.macroblocks[index], column, frame_row);
                }
            },
        );

        let crosses_slices = match own_slice.map(|slice| slice.header.disable_deblocking_filter_idc)
        {
            None | Some(1) => return,
            Some(idc) => idc == 0,
        };
        simd.outlined(
            #[inline(always)]
            || match is_mbaff {
                true => new_edges.add::<true>(simd, row, indices, crosses_slices),
                false => new_edges.add::<false>(simd, row, indices, crosses_slices),
            },
        );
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
                for edges in &waiting_edges.entries[..waiting_edges.length] {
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
                        let left = usize::from(edges.strengths.active() & LEFT_EDGE != 0);
                        let top = usize::from(edges.strengths.active() & TOP_EDGE != 0);
                        for changed in [address, address - left, address - top * columns] {
                            target.rows.origins[changed] = origin;
                        }
                    }
                }
            },
        );
    }
}

impl EdgeList {
    #[inline(always)]
    fn add<const MBAFF: bool>(
        &mut self,
        simd: impl Simd,
        row: &Row<'_>,
        indices: Range<usize>,
        crosses_slices: bool,
    ) {
        let Row { macroblocks, above, .. } = row;
        for index in indices {
            if !MBAFF
                && are_still_alike(
                    &macroblocks[index],
                    &macroblocks[index.saturating_sub(1)],
                    &above[index],
                )
            {
                continue;
            }
            let edges = &mut self.entries[self.length];
            self.length +=
                usize::from(find_edges::<MBAFF>(simd, row, index, crosses_slices, edges));
        }
    }
}

impl Run<'_, '_> {
    #[inline(always)]
    fn reconstruct(&mut self, simd: impl Simd, macroblock: &Macroblock, column: usize, row: usize) {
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
                    Some(source) => return copy_macroblocks(simd, source, self.target, at, 1),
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
        let planes =
            [target.window(0, at, -1, 0), target.window(1, at, -1, 0), target.window(2, at, -1, 0)];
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
