//! The Exp-Golomb codes of H.264 (9.1): as many zeros as the value plus one has further bits,
//! and then that number.

use super::{BitReader, BitSink, BitWriter};

/// Returns the code number of a signed value: 0, 1, -1, 2, -2 and so on (Table 9-3).
#[inline(always)]
fn signed_code_number(value: i32) -> u32 {
    value.unsigned_abs().wrapping_mul(2).wrapping_sub(u32::from(value > 0))
}

/// Writes the standard's descriptors into a stream, or into a count of its bits.
pub trait SyntaxWriter: BitSink {
    #[inline(always)]
    fn write_flag(&mut self, flag: bool) {
        self.put(u32::from(flag), 1);
    }

    /// Writes ue(v) for a value below 65535.
    #[inline(always)]
    fn write_ue(&mut self, value: u32) {
        self.put(value + 1, 2 * (value + 1).ilog2() + 1);
    }

    /// Writes se(v) for a magnitude below 32768.
    #[inline(always)]
    fn write_se(&mut self, value: i32) {
        self.write_ue(signed_code_number(value));
    }
}

impl<S: BitSink> SyntaxWriter for S {}

impl BitWriter {
    /// Writes ue(v) for any value that it can hold.
    pub fn write_long_ue(&mut self, value: u32) {
        let code = value.saturating_add(1);
        self.put(0, code.ilog2());
        self.put(code, code.ilog2() + 1);
    }

    /// Writes se(v) for any value that it can hold.
    pub fn write_long_se(&mut self, value: i32) {
        self.write_long_ue(signed_code_number(value));
    }
}

impl BitReader<'_> {
    /// Reads ue(v). A code of 32 zeros or more is too long, and gives `u32::MAX`.
    #[inline(always)]
    pub fn read_ue(&mut self) -> u32 {
        self.refill();
        let zeros = self.peek(32).leading_zeros();
        if zeros < 16 {
            let length = 2 * zeros + 1;
            let code = self.peek_some(length);
            self.skip(length);
            return code - 1;
        }
        std::hint::cold_path();
        self.skip(zeros);
        if zeros == 32 { u32::MAX } else { self.read(zeros + 1) - 1 }
    }

    /// Reads se(v). A code that is too long gives `i32::MIN`.
    #[inline(always)]
    pub fn read_se(&mut self) -> i32 {
        let code_number = self.read_ue();
        let magnitude = code_number.div_ceil(2) as i32;
        if code_number % 2 == 1 { magnitude } else { magnitude.wrapping_neg() }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::random::seeded;

    #[test]
    fn the_first_codes_are_those_of_the_standard() {
        let mut reader = BitReader::new(&[0b1010_0110, 0b0100_0010, 0b1000_0000]);
        assert_eq!([(); 5].map(|()| reader.read_se()), [0, 1, -1, 2, -2]);
        assert_eq!(reader.read_ue(), u32::MAX);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn reads_what_was_written(unsigned in 0..u32::MAX, signed in -i32::MAX.., shift in 0..32) {
            let mut writer = BitWriter::new();
            writer.write_long_ue(unsigned >> shift);
            writer.write_long_se(signed >> shift);
            let bytes = writer.into_bytes();
            let mut reader = BitReader::new(&bytes);
            prop_assert_eq!(reader.read_ue(), unsigned >> shift);
            prop_assert_eq!(reader.read_se(), signed >> shift);
        }
    }
}
