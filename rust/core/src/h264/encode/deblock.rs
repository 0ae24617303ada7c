//! Decides how strongly each edge of a picture is filtered (8.7).

use super::macroblock::{MacroblockInfo, MacroblockKind};
use super::picture::Picture;
use super::quantiser::chroma_qp;
use crate::dsp::h264::deblock::{self, Filter};
use crate::dsp::{Cpu, Simd};
use crate::motion::Vector;
use crate::picture::WindowMut;
use crate::{Workers, with_simd};

/// Below this index nothing is filtered, and the tables start.
const FIRST_INDEX: u8 = 16;
/// The thresholds alpha and beta (Table 8-16).
const ALPHAS: [u8; 36] = [
    4, 4, 5, 6, 7, 8, 9, 10, 12, 13, 15, 17, 20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80,
    90, 101, 113, 127, 144, 162, 182, 203, 226, 255, 255,
];
const BETAS: [u8; 36] = [
    2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 6, 6, 7, 7, 8, 8, 9, 9, 10, 10, 11, 11, 12, 12, 13, 13, 14, 14,
    15, 15, 16, 16, 17, 17, 18, 18,
];
/// tC0 for the boundary strengths 1, 2 and 3 (Table 8-17).
const LIMITS: [[u8; 36]; 3] = [
    [
        0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6,
        7, 8, 9, 10, 11, 13,
    ],
    [
        0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 8,
        10, 11, 12, 13, 15, 17,
    ],
    [
        0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 10, 11,
        13, 14, 16, 18, 20, 23, 25,
    ],
];

/// The strengths along an edge. The masks have a bit for each quarter of it.
#[derive(Clone, Copy)]
enum Strength {
    /// bS is 4 on a macroblock's edge with intra on either side.
    Strong,
    /// bS is 3 inside an intra macroblock.
    Intra,
    /// bS is 2 where there are levels, else 1 where the vectors differ, else 0.
    Inter { coded: u16, moved: u16 },
}

/// The thresholds for one mean QP.
#[derive(Clone, Copy)]
struct Thresholds {
    alpha: u8,
    beta: u8,
    limits: [u8; 3],
}

impl Thresholds {
    fn new(qp: u8) -> Option<Self> {
        let i = usize::from(qp.checked_sub(FIRST_INDEX)?);
        Some(Self { alpha: ALPHAS[i], beta: BETAS[i], limits: LIMITS.map(|limits| limits[i]) })
    }

    #[inline(always)]
    fn filter(self, strength: Strength) -> Option<Filter> {
        let everywhere = |index: usize| 0x0101_0101 * u32::from(self.limits[index]);
        // The multiplication moves bit n of a mask to bit 8n, which then grows into a full byte.
        let bytes = |mask: u16| ((u32::from(mask) * 0x0020_4081) & 0x0101_0101) * 0xFF;
        let limits = match strength {
            Strength::Inter { coded: 0, moved: 0 } => return None,
            Strength::Inter { coded, moved } => {
                everywhere(1) & bytes(coded) | (everywhere(0) | !bytes(moved)) & !bytes(coded)
            }
            _ => everywhere(2),
        };
        let limits = bytemuck::cast(limits.to_le_bytes());
        let strong = matches!(strength, Strength::Strong);
        Some(Filter { alpha: self.alpha, beta: self.beta, limits, strong })
    }
}

/// Luma or chroma, which are filtered independently.
struct Job<'a> {
    samples: WindowMut<'a>,
    /// Luma has no gap.
    chroma_gap: Option<usize>,
    /// The thresholds of an edge beside no, one or two I_PCM macroblocks, whose QP counts as 0.
    thresholds: [Option<Thresholds>; 3],
}

pub fn deblock(
    cpu: Cpu,
    workers: &Workers,
    picture: &mut Picture,
    infos: &[MacroblockInfo],
    (columns, qp): (usize, u8),
) {
    if qp < FIRST_INDEX {
        return;
    }
    let job = |samples, chroma_gap, qp: u8| Job {
        samples,
        chroma_gap,
        thresholds: [qp, qp.div_ceil(2), 0].map(Thresholds::new),
    };
    let gap = picture.chroma_gap();
    let [luma, chroma] = picture.with_margins();
    workers.for_each(&mut [job(luma, None, qp), job(chroma, Some(gap), chroma_qp(qp))], |job| {
        with_simd!(cpu, simd => match job.chroma_gap {
            None => job.run::<16>(simd, infos, columns),
            Some(_) => job.run::<8>(simd, infos, columns),
        });
    });
}

impl Job<'_> {
    /// Filters the plane, in which a macroblock is `SIZE` samples wide.
    #[inline(always)]
    fn run<const SIZE: usize>(
        &mut self,
        simd: impl Simd,
        infos: &[MacroblockInfo],
        columns: usize,
    ) {
        let mut above: Option<&[MacroblockInfo]> = None;
        for (y, row) in infos.chunks_exact(columns).enumerate() {
            for (x, own) in row.iter().enumerate() {
                let (left, top) = (row[..x].last(), above.map(|above| &above[x]));
                let needs_no_filter = |other: &MacroblockInfo| {
                    !other.kind.is_intra()
                        && other.coded == 0
                        && other.vectors == [own.vectors[0]; 4]
                };
                if needs_no_filter(own)
                    && left.is_none_or(needs_no_filter)
                    && top.is_none_or(needs_no_filter)
                {
                    continue;
                }
                self.filter_edges::<SIZE, true>(simd, (SIZE * x, SIZE * y), own, left);
                self.filter_edges::<SIZE, false>(simd, (SIZE * x, SIZE * y), own, top);
            }
            above = Some(row);
        }
    }

    /// Filters a macroblock's edges in one direction; the first is shared with the one `before`.
    #[inline(always)]
    fn filter_edges<const SIZE: usize, const VERTICAL: bool>(
        &mut self,
        simd: impl Simd,
        (x, y): (usize, usize),
        own: &MacroblockInfo,
        before: Option<&MacroblockInfo>,
    ) {
        for step in usize::from(before.is_none())..SIZE / 4 {
            let edge = step * 16 / SIZE;
            let other = before.filter(|_| edge == 0).unwrap_or(own);
            let pcm_sides = usize::from(matches!(own.kind, MacroblockKind::Pcm))
                + usize::from(matches!(other.kind, MacroblockKind::Pcm));
            let Some(thresholds) = self.thresholds[pcm_sides] else { continue };
            let Some(filter) = thresholds.filter(strength::<VERTICAL>(edge, other, own)) else {
                continue;
            };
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
fn strength<const VERTICAL: bool>(
    edge: usize,
    before: &MacroblockInfo,
    own: &MacroblockInfo,
) -> Strength {
    if own.kind.is_intra() || before.kind.is_intra() {
        return if edge == 0 { Strength::Strong } else { Strength::Intra };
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
    Strength::Inter { coded, moved: moved(0) | moved(1) }
}
