//! Decides how strongly each edge of a picture is filtered (8.7).

use std::array::from_fn;

use super::macroblock::MacroblockInfo;
use super::picture::Picture;
use crate::dsp::h264::deblock::{self, Strengths, Thresholds};
use crate::dsp::{Cpu, Simd};
use crate::h264::reconstruct::scaling::chroma_qp;
use crate::h264::reconstruct::thresholds::thresholds;
use crate::motion::Vector;
use crate::picture::WindowMut;
use crate::{Workers, with_simd};

/// Luma or chroma, which are filtered independently.
struct Job<'a> {
    samples: WindowMut<'a>,
    /// Luma has no gap.
    chroma_gap: Option<usize>,
    /// The thresholds for each mean QP of the two sides of an edge.
    thresholds: [Thresholds; 64],
    /// The plane's QP for each luma QP.
    plane_qps: [u8; 64],
}

/// A macroblock and its QP.
type Side<'a> = (&'a MacroblockInfo, u8);

/// Filters a picture, given each macroblock's information and its QP.
pub fn deblock(
    cpu: Cpu,
    workers: &Workers,
    picture: &mut Picture,
    macroblocks: (&[MacroblockInfo], &[u8]),
    columns: usize,
) {
    let job = |samples, chroma_gap, plane_qp: fn(u8) -> u8| Job {
        samples,
        chroma_gap,
        thresholds: from_fn(|qp| thresholds(qp as u8, [0; 2])),
        plane_qps: from_fn(|qp| plane_qp(qp as u8)),
    };
    let gap = picture.chroma_gap();
    let [luma, chroma] = picture.with_margins();
    workers.for_each(
        &mut [job(luma, None, |qp| qp), job(chroma, Some(gap), |qp| chroma_qp(qp, 0))],
        |job| {
            with_simd!(cpu, simd => match job.chroma_gap {
                None => job.run::<16>(simd, macroblocks, columns),
                Some(_) => job.run::<8>(simd, macroblocks, columns),
            });
        },
    );
}

impl Job<'_> {
    /// Filters the plane, in which a macroblock is `SIZE` samples wide.
    #[inline(always)]
    fn run<const SIZE: usize>(
        &mut self,
        simd: impl Simd,
        (infos, qps): (&[MacroblockInfo], &[u8]),
        columns: usize,
    ) {
        let side = |index: usize| (&infos[index], qps[index]);
        for y in 0..infos.len() / columns {
            for x in 0..columns {
                let index = y * columns + x;
                let own = side(index);
                let left = (x > 0).then(|| side(index - 1));
                let top = (y > 0).then(|| side(index - columns));
                let needs_no_filter =
                    |(other, _): Side<'_>| other.is_uniform && other.vectors[0] == own.0.vectors[0];
                if needs_no_filter(own)
                    && left.is_none_or(needs_no_filter)
                    && top.is_none_or(needs_no_filter)
                {
                    continue;
                }
                self.filter_edges::<SIZE, true>(simd, (SIZE * x, SIZE * y), own, left);
                self.filter_edges::<SIZE, false>(simd, (SIZE * x, SIZE * y), own, top);
            }
        }
    }

    /// Filters a macroblock's edges in one direction; the first is shared with the one `before`.
    #[inline(always)]
    fn filter_edges<const SIZE: usize, const VERTICAL: bool>(
        &mut self,
        simd: impl Simd,
        (x, y): (usize, usize),
        (own, own_qp): Side<'_>,
        before: Option<Side<'_>>,
    ) {
        for step in usize::from(before.is_none())..if own.is_uniform { 1 } else { SIZE / 4 } {
            let edge = step * 16 / SIZE;
            if own.transform_8x8 && edge % 2 == 1 {
                continue;
            }
            let (other, other_qp) = before.filter(|_| edge == 0).unwrap_or((own, own_qp));
            let plane_qp = |qp: u8| usize::from(self.plane_qps[usize::from(qp) % 64]);
            let mean_qp = (plane_qp(own_qp) + plane_qp(other_qp)).div_ceil(2);
            let thresholds = &self.thresholds[mean_qp % 64];
            let strengths = strengths::<VERTICAL>(edge, other, own);
            if strengths == [0; 4] || thresholds.alpha == 0 {
                continue;
            }
            let filter = thresholds.filter(strengths);
            let (x, y) = if VERTICAL { (x + 4 * step, y + 4) } else { (x + 4, y + 4 * step) };
            if SIZE == 16 {
                deblock::luma::<VERTICAL>(simd, self.samples.at(x, y), filter);
            } else {
                let gap = self.chroma_gap.unwrap_or_default();
                deblock::chroma::<VERTICAL>(simd, self.samples.at(x, y), gap, filter);
            }
        }
    }
}

/// Derives bS for one of a macroblock's four edges (8.7.2.1). The p samples belong to `before`.
#[inline(always)]
fn strengths<const VERTICAL: bool>(
    edge: usize,
    before: &MacroblockInfo,
    own: &MacroblockInfo,
) -> Strengths {
    if own.kind.is_intra() || before.kind.is_intra() {
        return [if edge == 0 { 4 } else { 3 }; 4];
    }
    let line = |coded: u16, index: usize| match VERTICAL {
        // The multiplication gathers a column's bits 0, 4, 8 and 12 into bits 12 to 15.
        true => (coded >> index & 0x1111).wrapping_mul(0x1248) >> 12,
        false => coded >> (4 * index) & 15,
    };
    let previous = (edge + 3) % 4;
    let moved = |along: usize| {
        let quadrant =
            |index: usize| if VERTICAL { 2 * along + index / 2 } else { index / 2 * 2 + along };
        let Vector { x, y } = own.vectors[quadrant(edge)] - before.vectors[quadrant(previous)];
        (3 * u16::from(x.abs().max(y.abs()) >= 4)) << (2 * along)
    };
    let coded = line(own.coded, edge) | line(before.coded, previous);
    // The multiplication moves bit n of a mask to bit 8n.
    let bytes = |mask: u16| (u32::from(mask) * 0x0020_4081) & 0x0101_0101;
    // bS is 2 where there are levels, else 1 where the motion differs, else 0.
    (2 * bytes(coded) + bytes((moved(0) | moved(1)) & !coded)).to_le_bytes()
}
