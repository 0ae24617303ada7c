/// Reads through a window of at least 56 bits. Past the end of the data, which must be
/// under 4 GiB, it reads zeros.
///
/// `read` is always safe to call. Hot loops call `refill` themselves, and `peek`, `skip` and `take`
/// up to 56 bits before the next; debug builds check that they do.
#[derive(Clone, Copy, Debug)]
pub struct BitReader<'a> {
    data: &'a [u8],
    /// Where the window was loaded from. The narrow type spares each refill a test for overflow.
    byte: u32,
    /// The next bits, then a 1, then a 0 for each bit consumed since `byte`. So a skip is one shift.
    window: u64,
    #[cfg(debug_assertions)]
    refilled_at: usize,
}

impl<'a> BitReader<'a> {
    #[inline(always)]
    pub fn new(data: &'a [u8]) -> Self {
        let mut reader = Self {
            data,
            byte: 0,
            window: 1,
            #[cfg(debug_assertions)]
            refilled_at: 0,
        };
        reader.refill();
        reader
    }

    /// Returns the number of bits consumed.
    #[inline(always)]
    pub fn position(&self) -> usize {
        8 * self.byte as usize + self.window.trailing_zeros() as usize
    }

    /// Moves to where a copy of this reader has got.
    #[inline(always)]
    pub fn catch_up(&mut self, copy: &Self) {
        *self = Self { data: self.data, ..*copy };
    }

    pub fn is_past_end(&self) -> bool {
        self.position() > self.data.len() * 8
    }

    #[inline(always)]
    pub fn refill(&mut self) {
        let consumed = self.window.trailing_zeros();
        self.byte += consumed / 8;
        let byte = self.byte as usize;
        let word = match self.data.get(byte..byte + 8).and_then(|bytes| bytes.try_into().ok()) {
            Some(bytes) => u64::from_be_bytes(bytes),
            None => last_word(self.data, byte),
        };
        self.window = (word | 1) << (consumed % 8);
        #[cfg(debug_assertions)]
        {
            self.refilled_at = self.position();
        }
    }

    /// Returns the next `count` bits, from 0 to 32.
    #[inline(always)]
    pub fn peek(&self, count: u32) -> u32 {
        self.expect(count);
        ((self.window >> 1) >> (63 - count)) as u32
    }

    /// Does what `peek` does, in fewer steps for a varying `count` that is never 0.
    #[inline(always)]
    pub fn peek_some(&self, count: u32) -> u32 {
        debug_assert!(count > 0);
        self.expect(count);
        self.window.wrapping_shr(count.wrapping_neg()) as u32
    }

    #[inline(always)]
    pub fn skip(&mut self, count: u32) {
        self.expect(count);
        self.window <<= count;
    }

    #[inline(always)]
    fn expect(&self, _count: u32) {
        #[cfg(debug_assertions)]
        assert!(self.position() + _count as usize <= self.refilled_at + 56, "a refill is missing");
    }

    #[inline(always)]
    pub fn take(&mut self, count: u32) -> u32 {
        let value = self.peek(count);
        self.skip(count);
        value
    }

    #[inline(always)]
    pub fn take_flag(&mut self) -> bool {
        self.take(1) == 1
    }

    /// Does what `take` does, after its own refill.
    #[inline(always)]
    pub fn read(&mut self, count: u32) -> u32 {
        self.refill();
        self.take(count)
    }
}

#[cold]
#[inline(never)]
fn last_word(data: &[u8], byte: usize) -> u64 {
    let rest = data.get(byte..).unwrap_or_default();
    rest.iter()
        .zip((0..8).rev())
        .fold(0, |word, (&byte, place)| word | u64::from(byte) << (8 * place))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::bits::BitWriter;
    use crate::random::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn reads_what_was_written(fields in vec((any::<u32>(), 0..=32u32), 0..99), undone in 0..=32u32) {
            let low_bits = |value: u32, count: u32| (u64::from(value) & ((1 << count) - 1)) as u32;
            let mut writer = BitWriter::new();
            for &(value, count) in &fields {
                let position = writer.position();
                writer.put(low_bits(!value, undone), undone);
                writer.rewind(position);
                writer.put(low_bits(value, count), count);
            }
            let bytes = writer.into_bytes();
            let mut reader = BitReader::new(&bytes);
            for &(value, count) in &fields {
                prop_assert_eq!(reader.read(count), low_bits(value, count));
            }
            prop_assert!(!reader.is_past_end());
            prop_assert_eq!(reader.read(32), 0);
            prop_assert!(reader.is_past_end());
        }
    }
}
