//! The syntax elements of a CAVLC slice, but for the residual (9.1).

use super::cavlc_residual;
use super::entropy::{EntropyDecoder, LevelBuffer};
use super::neighbours::Neighbours;
use super::partitions::Partition;
use crate::bits::BitReader;
use crate::dsp::Simd;
use crate::h264::syntax::cavlc_tables::{INTER_PATTERNS, INTRA_PATTERNS};
use crate::h264::syntax::coder::stop_bit_position;
use crate::h264::syntax::macroblock::{Macroblock, Mv};
use crate::h264::syntax::picture::{DataFault, Slice};
use crate::h264::syntax::slice_header::SliceType;

/// Table 9-4 (a): the pattern of each code number, for inter and then for intra macroblocks.
static PATTERNS: [[u8; 48]; 2] = {
    let mut patterns = [[0; 48]; 2];
    let mut pattern = 0;
    while pattern < 48 {
        patterns[0][INTER_PATTERNS[pattern] as usize] = pattern as u8;
        patterns[1][INTRA_PATTERNS[pattern] as usize] = pattern as u8;
        pattern += 1;
    }
    patterns
};

/// Table 9-4 (b): likewise, for video without chroma.
static MONOCHROME_PATTERNS: [[u8; 16]; 2] = [
    [0, 1, 2, 4, 8, 3, 5, 10, 12, 15, 7, 11, 13, 14, 6, 9],
    [15, 0, 7, 11, 13, 14, 3, 5, 10, 12, 1, 2, 4, 8, 6, 9],
];

/// The CAVLC decoder of one slice.
pub struct Cavlc<'a> {
    bits: BitReader<'a>,
    /// What is left of `mb_skip_run`, or `None` if the next macroblock starts with a run.
    skip_run: Option<u32>,
    end: usize,
    fault: Option<DataFault>,
    has_misaligned: bool,
    /// Whether a `level_prefix` was above 15.
    pub has_long_prefix: bool,
}

impl<'a> Cavlc<'a> {
    #[inline(always)]
    pub fn new(slice: &'a Slice) -> Self {
        let mut bits = BitReader::new(&slice.rbsp);
        for _ in 0..slice.data_position / 32 {
            bits.read(32);
        }
        bits.read(slice.data_position as u32 % 32);
        let end = stop_bit_position(&slice.rbsp);
        Self {
            bits,
            skip_run: None,
            end,
            fault: None,
            has_misaligned: false,
            has_long_prefix: false,
        }
    }

    #[inline(always)]
    fn flag(&mut self) -> bool {
        self.bits.read(1) == 1
    }
}

impl EntropyDecoder for Cavlc<'_> {
    #[inline(always)]
    fn position(&self) -> usize {
        self.bits.position()
    }

    #[inline(always)]
    fn fail(&mut self, fault: DataFault) {
        std::hint::cold_path();
        self.fault.get_or_insert(fault);
    }

    #[inline(always)]
    fn fault(&self) -> Option<DataFault> {
        self.fault
    }

    #[inline(always)]
    fn end(&self) -> usize {
        self.end
    }

    fn has_misaligned(&self) -> bool {
        self.has_misaligned
    }

    #[inline(always)]
    fn mb_skip(&mut self, _: SliceType, _: &Macroblock, _: &Macroblock) -> bool {
        let run = match self.skip_run {
            Some(run) => run,
            None => self.bits.read_ue(),
        };
        self.skip_run = run.checked_sub(1);
        run > 0
    }

    #[inline(always)]
    fn end_of_slice(&mut self) -> bool {
        self.skip_run.unwrap_or(0) == 0 && self.position() >= self.end
    }

    #[inline(always)]
    fn mb_field_decoding_flag(&mut self, _: usize) -> bool {
        self.flag()
    }

    #[inline(always)]
    fn mb_type(&mut self, _: SliceType, _: &Macroblock, _: &Macroblock) -> u32 {
        self.bits.read_ue()
    }

    #[inline(always)]
    fn sub_mb_type(&mut self, _: SliceType) -> u32 {
        self.bits.read_ue()
    }

    fn pcm_samples(&mut self, samples: &mut [u8]) {
        let alignment_bits = self.position().wrapping_neg() % 8;
        self.has_misaligned |= self.bits.read(alignment_bits as u32) != 0;
        for four in samples.as_chunks_mut().0 {
            *four = self.bits.read(32).to_be_bytes();
        }
    }

    #[inline(always)]
    fn transform_size_8x8_flag(&mut self, _: &Macroblock, _: &Macroblock) -> bool {
        self.flag()
    }

    #[inline(always)]
    fn remaining_intra_mode(&mut self) -> Option<u8> {
        self.bits.refill();
        let code = self.bits.peek(4) as u8;
        let is_predicted = code >= 8;
        self.bits.skip(4 - 3 * u32::from(is_predicted));
        (!is_predicted).then_some(code)
    }

    #[inline(always)]
    fn intra_chroma_pred_mode(&mut self, _: &Macroblock, _: &Macroblock) -> u32 {
        self.bits.read_ue()
    }

    /// Reads te(v), which is a single inverted bit if there are only two values (9.1).
    #[inline(always)]
    fn ref_idx<const MBAFF: bool>(
        &mut self,
        _: &Neighbours<'_, MBAFF>,
        _: &Macroblock,
        _: usize,
        _: &Partition,
        count: u32,
    ) -> u32 {
        if count == 2 { u32::from(!self.flag()) } else { self.bits.read_ue() }
    }

    #[inline(always)]
    fn mvd<const MBAFF: bool>(
        &mut self,
        _: &Neighbours<'_, MBAFF>,
        _: &mut Macroblock,
        _: usize,
        _: &Partition,
    ) -> Mv {
        let x = self.bits.read_se();
        let y = self.bits.read_se();
        if i16::try_from(x).is_err() || i16::try_from(y).is_err() {
            self.fail(DataFault::VectorDifference);
        }
        Mv { x: x as i16, y: y as i16 }
    }

    #[inline(always)]
    fn coded_block_pattern<const MBAFF: bool>(
        &mut self,
        _: &Neighbours<'_, MBAFF>,
        is_intra: bool,
        has_chroma: bool,
    ) -> u8 {
        let patterns: &[u8] = match has_chroma {
            true => &PATTERNS[usize::from(is_intra)],
            false => &MONOCHROME_PATTERNS[usize::from(is_intra)],
        };
        let Some(&pattern) = patterns.get(self.bits.read_ue() as usize) else {
            self.fail(DataFault::CodedBlockPattern);
            return 0;
        };
        pattern
    }

    #[inline(always)]
    fn mb_qp_delta(&mut self, _: bool) -> i32 {
        self.bits.read_se()
    }

    #[inline(always)]
    fn residual<const MBAFF: bool>(
        &mut self,
        simd: impl Simd,
        neighbours: &Neighbours<'_, MBAFF>,
        current: &mut Macroblock,
        levels: &mut LevelBuffer,
    ) {
        let mut counts = cavlc_residual::EdgeCounts::new(neighbours);
        if !cavlc_residual::read(
            simd,
            &mut self.bits,
            &mut counts,
            current,
            levels,
            &mut self.has_long_prefix,
        ) {
            self.fail(DataFault::Coefficients);
        }
    }
}
