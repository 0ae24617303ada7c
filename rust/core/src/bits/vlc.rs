use super::BitReader;

/// A variable-length code: its value, then its length in bits. A length of 0 stands for no code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u16, pub u8);

impl Code {
    pub const NONE: Self = Self(0, 0);
}

/// Finds a symbol with one look-up. `SIZE` is two to the power of the longest code's length.
#[derive(Debug)]
pub struct VlcTable<const SIZE: usize> {
    symbols_and_lengths: [[u8; 2]; SIZE],
}

impl<const SIZE: usize> VlcTable<SIZE> {
    const BITS: u32 = SIZE.ilog2();

    /// Builds a table in which each code stands for its own index. A code that is the prefix of
    /// another fails the build.
    pub const fn new(codes: &[Code]) -> Self {
        let mut table = [[0; 2]; SIZE];
        let mut symbol = 0;
        while symbol < codes.len() {
            let Code(value, length) = codes[symbol];
            let spare = Self::BITS - length as u32;
            let mut index = (value as usize) << spare;
            while length > 0 && index >> spare == value as usize {
                assert!(table[index][1] == 0, "one code is a prefix of another");
                table[index] = [symbol as u8, length];
                index += 1;
            }
            symbol += 1;
        }
        Self { symbols_and_lengths: table }
    }

    /// Returns the symbol that the reader is at, and the length of its code; `None` if there is
    /// none.
    #[inline(always)]
    pub fn peek(&self, bits: &BitReader<'_>) -> Option<(u8, u32)> {
        let [symbol, length] = self.symbols_and_lengths[bits.peek(Self::BITS) as usize];
        (length > 0).then_some((symbol, length.into()))
    }

    #[inline(always)]
    pub fn take(&self, bits: &mut BitReader<'_>) -> Option<u8> {
        let (symbol, length) = self.peek(bits)?;
        bits.skip(length);
        Some(symbol)
    }

    /// Does what `take` does, with a refill that the look-up does not wait for.
    #[inline(always)]
    pub fn take_and_refill(&self, bits: &mut BitReader<'_>) -> Option<u8> {
        let (symbol, length) = self.peek(bits)?;
        bits.refill();
        bits.skip(length);
        Some(symbol)
    }
}
