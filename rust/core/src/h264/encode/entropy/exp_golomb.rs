//! Flags and Exp-Golomb codes (9.1).

use crate::bits::BitSink;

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

    #[inline(always)]
    fn write_se(&mut self, value: i32) {
        self.write_ue(2 * value.unsigned_abs() - u32::from(value > 0));
    }
}

impl<S: BitSink> SyntaxWriter for S {}
