//! The factors that turn levels into coefficients (8.5.8 to 8.5.11).

use std::array::from_fn;
use std::sync::Arc;

use crate::dsp::h264::residual::{Levels, Scales};
use crate::h264::syntax::pps::Pps;
use crate::h264::syntax::scaling::ScalingMatrices;
use crate::h264::syntax::sps::Sps;

pub const MAX_QP: u8 = 51;
const QP_COUNT: usize = MAX_QP as usize + 1;

/// `normAdjust4x4`, by QP modulo 6 and by how many of a position's coordinates are odd.
pub const NORM_ADJUST_4X4: [[u8; 3]; 6] =
    [[10, 13, 16], [11, 14, 18], [13, 16, 20], [14, 18, 23], [16, 20, 25], [18, 23, 29]];

/// `normAdjust8x8`, by QP modulo 6 and by [`position_class_8x8`].
pub const NORM_ADJUST_8X8: [[u8; 6]; 6] = [
    [20, 18, 32, 19, 25, 24],
    [22, 19, 35, 21, 28, 26],
    [26, 23, 42, 24, 33, 31],
    [28, 25, 45, 26, 35, 33],
    [32, 28, 51, 30, 40, 38],
    [36, 32, 58, 34, 46, 43],
];

/// Returns which of the six values of `normAdjust8x8` a position has (8.5.9).
pub fn position_class_8x8(row: usize, column: usize) -> usize {
    const CLASSES: [[u8; 4]; 4] = [[0, 3, 4, 3], [3, 1, 5, 1], [4, 5, 2, 5], [3, 1, 5, 1]];
    CLASSES[row % 4][column % 4].into()
}

/// Returns `QPC` for a luma QP and a chroma plane's offset (Table 8-15).
#[inline(always)]
pub fn chroma_qp(qp: u8, offset: i32) -> u8 {
    #[rustfmt::skip]
    const TABLE: [u8; QP_COUNT] = [
         0,  1,  2,  3,  4,  5,  6,  7,  8,  9, 10, 11, 12, 13, 14, 15, 16, 17,
        18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 29, 30, 31, 32, 32, 33,
        34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39,
    ];
    TABLE[(i32::from(qp) + offset).clamp(0, MAX_QP.into()) as usize]
}

/// The scales of every QP, for one set of scaling matrices.
#[derive(Debug)]
pub struct Dequantiser {
    pub matrices: ScalingMatrices,
    /// These are in the order of the matrices: six for 4x4 blocks, and then two for 8x8 blocks.
    scales: Vec<[Scales; QP_COUNT]>,
}

impl Dequantiser {
    pub fn new(matrices: ScalingMatrices) -> Self {
        let of_4x4 = matrices.blocks_4x4.iter().map(|weights| {
            scales_by_qp(4, |qp, place| {
                let (row, column) = (place % 4, place / 16);
                let norm = NORM_ADJUST_4X4[qp][row % 2 + column % 2];
                i32::from(weights[4 * row + column]) * i32::from(norm)
            })
        });
        let of_8x8 = matrices.blocks_8x8.iter().map(|weights| {
            scales_by_qp(6, |qp, place| {
                let (row, column) = (place % 8, place / 8);
                let norm = NORM_ADJUST_8X8[qp][position_class_8x8(row, column)];
                i32::from(weights[8 * row + column]) * i32::from(norm)
            })
        });
        let scales = of_4x4.chain(of_8x8).collect();
        Self { matrices, scales }
    }

    /// Returns the scales of 4x4 blocks in plane 0 (luma), 1 (Cb) or 2 (Cr), at that plane's QP.
    #[inline(always)]
    pub fn scales_4x4(&self, is_intra: bool, plane: usize, qp: u8) -> &Scales {
        &self.scales[3 * usize::from(!is_intra) + plane][usize::from(qp)]
    }

    #[inline(always)]
    pub fn scales_8x8(&self, is_intra: bool, qp: u8) -> &Scales {
        &self.scales[6 + usize::from(!is_intra)][usize::from(qp)]
    }

    /// Returns `LevelScale4x4(QP % 6, 0, 0) << (QP / 6)`.
    #[inline(always)]
    fn dc_scale(&self, is_intra: bool, plane: usize, qp: u8) -> i32 {
        let weight = self.matrices.blocks_4x4[3 * usize::from(!is_intra) + plane][0];
        (i32::from(weight) * i32::from(NORM_ADJUST_4X4[usize::from(qp % 6)][0])) << (qp / 6)
    }

    /// Returns the DC coefficients of an Intra 16x16 macroblock, by 8x8 block (8.5.10).
    #[inline(always)]
    pub fn luma_dc(&self, levels: &Levels, qp: u8) -> [[i16; 4]; 4] {
        let hadamard =
            |[a, b, c, d]: [i32; 4]| [a + b + c + d, a + b - c - d, a - b - c + d, a - b + c - d];
        let rows: [[i32; 4]; 4] =
            from_fn(|row| hadamard(from_fn(|column| levels.0[4 * row + column].into())));
        let columns: [[i32; 4]; 4] = from_fn(|column| hadamard(rows.map(|row| row[column])));
        let scale = self.dc_scale(true, 0, qp);
        from_fn(|quadrant| {
            from_fn(|block| {
                let sum = columns[quadrant % 2 * 2 + block % 2][quadrant / 2 * 2 + block / 2];
                (sum.wrapping_mul(scale).wrapping_add(32) >> 6) as i16
            })
        })
    }

    /// Returns the DC coefficients of the four blocks of plane 1 (Cb) or 2 (Cr) (8.5.11).
    #[inline(always)]
    pub fn chroma_dc(&self, levels: &Levels, is_intra: bool, plane: usize, qp: u8) -> [i16; 4] {
        let [a, b, c, d]: [i32; 4] = from_fn(|block| levels.0[4 * (plane - 1) + block].into());
        let scale = self.dc_scale(is_intra, plane, qp);
        [a + b + c + d, a - b + c - d, a + b - c - d, a - b - c + d]
            .map(|sum| (sum.wrapping_mul(scale) >> 5) as i16)
    }
}

/// Returns the scales of every QP, from each place's factor at the first six. They double from one
/// six to the next. Some streams change their matrices in every picture, so this must be quick.
fn scales_by_qp(fraction_bits: u32, factor_at: impl Fn(usize, usize) -> i32) -> [Scales; QP_COUNT] {
    let factors: [[i32; 64]; 6] = from_fn(|qp| from_fn(|place| factor_at(qp, place)));
    from_fn(|qp| Scales::new(fraction_bits, |place| factors[qp % 6][place] << (qp / 6)))
}

/// Keeps the scales for as long as the parameter sets give the same matrices.
#[derive(Debug, Default)]
pub struct DequantiserCache(Option<(Arc<Sps>, Arc<Pps>, Box<Dequantiser>)>);

impl DequantiserCache {
    #[inline]
    pub fn get(&mut self, sps: &Arc<Sps>, pps: &Arc<Pps>) -> &Dequantiser {
        let is_current =
            |(old_sps, old_pps, _): &_| Arc::ptr_eq(old_sps, sps) && Arc::ptr_eq(old_pps, pps);
        let stale = self.0.take_if(|entry| !is_current(entry)).map(|(.., dequantiser)| dequantiser);
        let (.., dequantiser) = self.0.get_or_insert_with(|| {
            let matrices =
                ScalingMatrices::new(sps.scaling_lists.as_ref(), pps.scaling_lists.as_ref());
            let kept = stale.filter(|old| old.matrices == matrices);
            (
                Arc::clone(sps),
                Arc::clone(pps),
                kept.unwrap_or_else(|| Box::new(Dequantiser::new(matrices))),
            )
        });
        dequantiser
    }
}
