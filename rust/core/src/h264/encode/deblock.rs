//! Filters a picture's edges (8.7), with the decoder's strengths, thresholds and kernels.
//!
//! The decoder filters three planes in one pass. Here luma and chroma go apart, on two threads.

use std::array::from_fn;

use super::macroblock::MacroblockInfo;
use super::picture::Picture;
use crate::dsp::h264::deblock::{self, Thresholds};
use crate::dsp::{Cpu, Simd};
use crate::h264::reconstruct::scaling::chroma_qp;
use crate::h264::reconstruct::strengths::{LEFT_EDGE, Side, StrengthMasks, TOP_EDGE};
use crate::h264::reconstruct::thresholds::thresholds;
use crate::motion::Vector;
use crate::picture::WindowMut;
use crate::{Workers, with_simd};

/// Chroma has edges under the first and the third edge of luma in each direction.
const CHROMA_EDGES: u32 = 0x0F0F_0F0F;

/// A macroblock that has an edge to filter.
#[derive(Clone, Copy, Debug)]
struct Edges {
    strengths: StrengthMasks,
    column: u16,
    row: u16,
    qp: u8,
    /// The QPs of the macroblocks to the left and above.
    neighbour_qps: [u8; 2],
}

#[derive(Debug)]
pub struct Deblocker {
    /// The thresholds for each mean QP of the two sides of an edge.
    thresholds: [Thresholds; 64],
    /// Luma's and chroma's QP for each QP.
    plane_qps: [[u8; 64]; 2],
    macroblocks: Vec<Edges>,
}

impl Deblocker {
    pub fn new() -> Self {
        Self {
            thresholds: from_fn(|qp| thresholds(qp as u8, [0; 2])),
            plane_qps: [from_fn(|qp| qp as u8), from_fn(|qp| chroma_qp(qp as u8, 0))],
            macroblocks: Vec::new(),
        }
    }

    /// Filters a picture, given each macroblock's information and its QP.
    pub fn filter(
        &mut self,
        (cpu, workers): (Cpu, &Workers),
        picture: &mut Picture,
        (infos, qps): (&[MacroblockInfo], &[u8]),
        columns: usize,
    ) {
        self.macroblocks.clear();
        with_simd!(cpu, _simd => self.find_edges(infos, qps, columns));
        let gap = picture.chroma_gap();
        let [luma, chroma] = picture.with_margins();
        workers.for_each(&mut [(luma, None), (chroma, Some(gap))], |(samples, chroma_gap)| {
            with_simd!(cpu, simd => match *chroma_gap {
                None => self.filter_plane::<16>(simd, samples, 0),
                Some(gap) => self.filter_plane::<8>(simd, samples, gap),
            });
        });
    }

    #[inline(always)]
    fn find_edges(&mut self, infos: &[MacroblockInfo], qps: &[u8], columns: usize) {
        for row in 0..infos.len() / columns {
            // A missing neighbour's place is taken by the macroblock itself.
            let [start, start_above] = [row, row.saturating_sub(1)].map(|row| row * columns);
            let (own_row, row_above) =
                (&infos[start..][..columns], &infos[start_above..][..columns]);
            let mut left = &own_row[0];
            for (column, (own, top)) in own_row.iter().zip(row_above).enumerate() {
                let left = std::mem::replace(&mut left, own);
                let moves_alike = |other: &MacroblockInfo| {
                    other.is_uniform & (other.vectors[0] == own.vectors[0])
                };
                if own.is_uniform & moves_alike(left) & moves_alike(top) {
                    continue;
                }
                let outside = LEFT_EDGE * u32::from(column == 0) + TOP_EDGE * u32::from(row == 0);
                let strengths = StrengthMasks::new(
                    [own, left, top]
                        .map(|info| Side { coded: info.coded, is_intra: info.kind.is_intra() }),
                    motion_edges(own, left, top),
                    (own.transform_8x8, false),
                    outside,
                );
                self.macroblocks.push(Edges {
                    strengths,
                    column: column as u16,
                    row: row as u16,
                    qp: qps[start + column],
                    neighbour_qps: [
                        qps[start + column.saturating_sub(1)],
                        qps[start_above + column],
                    ],
                });
            }
        }
    }

    /// Filters luma or chroma, in which a macroblock is `SIZE` samples wide. Cr lies `gap` columns
    /// to the right of Cb.
    #[inline(always)]
    fn filter_plane<const SIZE: usize>(
        &self,
        simd: impl Simd,
        samples: &mut WindowMut<'_>,
        gap: usize,
    ) {
        for edges in &self.macroblocks {
            self.filter_direction::<SIZE, true>(simd, samples, gap, edges);
            self.filter_direction::<SIZE, false>(simd, samples, gap, edges);
        }
    }

    #[inline(always)]
    fn filter_direction<const SIZE: usize, const VERTICAL: bool>(
        &self,
        simd: impl Simd,
        samples: &mut WindowMut<'_>,
        gap: usize,
        edges: &Edges,
    ) {
        let direction = usize::from(!VERTICAL);
        let plane_qp = |qp: u8| self.plane_qps[usize::from(SIZE == 8)][usize::from(qp) % 64];
        let present = if SIZE == 16 { u32::MAX } else { CHROMA_EDGES };
        let mut active = (edges.strengths.active() & present) >> (16 * direction) & 0xFFFF;
        while active != 0 {
            let edge = active.trailing_zeros() as usize / 4 % 4;
            active &= !(0xF << (4 * edge));
            let other_qp = if edge == 0 { edges.neighbour_qps[direction] } else { edges.qp };
            let mean_qp = (plane_qp(edges.qp) + plane_qp(other_qp)).div_ceil(2);
            let thresholds = &self.thresholds[usize::from(mean_qp) % 64];
            if thresholds.alpha == 0 {
                continue;
            }
            let filter = thresholds.filter(edges.strengths.of_edge(4 * direction + edge));
            // The samples start four to the left of and above the picture.
            let (x, y) = (SIZE * usize::from(edges.column), SIZE * usize::from(edges.row));
            let distance = edge * SIZE / 4;
            let (x, y) = if VERTICAL { (x + distance, y + 4) } else { (x + 4, y + distance) };
            if SIZE == 16 {
                deblock::luma::<VERTICAL>(simd, samples.at(x, y), filter);
            } else {
                deblock::chroma::<VERTICAL>(simd, samples.at(x, y), gap, filter);
            }
        }
    }
}

/// Returns the quarters of edges across which the motion differs by a sample or more, as the masks
/// of [`StrengthMasks`] have them. A quadrant has one vector, so it covers two quarters.
#[inline(always)]
fn motion_edges(own: &MacroblockInfo, left: &MacroblockInfo, top: &MacroblockInfo) -> u32 {
    const QUARTERS: [u32; 8] = [0x3, 0x300, 0xC, 0xC00, 0x3_0000, 0xC_0000, 0x300_0000, 0xC00_0000];
    let [a, b, c, d] = own.vectors;
    let after = [a, b, c, d, a, b, c, d];
    let before = [left.vectors[1], a, left.vectors[3], c, top.vectors[2], top.vectors[3], a, b];
    let mut mask = 0;
    for index in 0..8 {
        let Vector { x, y } = after[index] - before[index];
        mask |= QUARTERS[index] * u32::from(x.abs().max(y.abs()) >= 4);
    }
    mask
}
