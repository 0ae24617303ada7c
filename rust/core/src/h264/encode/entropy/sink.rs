use crate::bits::BitSink;

/// The standard's ways to write a value, into a stream or into a count of its bits.
pub trait Sink: BitSink {
    #[inline(always)]
    fn flag(&mut self, flag: bool) {
        self.put(u32::from(flag), 1);
    }

    /// An Exp-Golomb code (9.1), of a value below 65535.
    #[inline(always)]
    fn unsigned(&mut self, value: u32) {
        self.put(value + 1, 2 * (value + 1).ilog2() + 1);
    }

    #[inline(always)]
    fn signed(&mut self, value: i32) {
        self.unsigned(2 * value.unsigned_abs() - u32::from(value > 0));
    }
}

impl<S: BitSink> Sink for S {}
