//! Cuts a byte stream at its start codes, `00 00 01`, as it arrives in chunks of any size.

use std::marker::PhantomData;

use memchr::memmem::Finder;

const PREFIX: [u8; 3] = [0, 0, 1];

/// How a codec groups start codes into units. A "code" is the byte after the prefix.
pub trait Framing {
    /// How many bytes from the start of a prefix cannot be part of the next prefix: 3 or 4.
    const START_CODE_BYTES: usize;
    /// A unit is cut off at this length, and its remainder comes out as junk. It must fit a `u32`.
    const MAX_UNIT_BYTES: usize;

    /// Whether the start code `next` belongs to a unit that began with `first`, and that holds
    /// `count` start codes so far.
    fn continues(_first: u8, _next: u8, _count: usize) -> bool {
        false
    }

    /// Whether nothing follows this code in its unit, so that it can come out at once.
    fn has_no_payload(_code: u8) -> bool {
        false
    }
}

/// The byte stream format of H.264 (Annex B), in which each unit is one NAL unit.
#[derive(Debug)]
pub struct AnnexB;

impl Framing for AnnexB {
    const START_CODE_BYTES: usize = 3;
    const MAX_UNIT_BYTES: usize = 64 << 20;
}

/// The bytes from one start code up to the next unit, or junk that follows no start code.
#[derive(Clone, Copy, Debug)]
pub struct RawUnit<'a> {
    /// The offset of `bytes` in the stream.
    pub offset: u64,
    /// The whole unit, with its prefix and with any zeros before the next prefix.
    pub bytes: &'a [u8],
    /// The position of each prefix in `bytes`. Junk has none.
    pub starts: &'a [u32],
    /// Whether the unit was cut off at [`Framing::MAX_UNIT_BYTES`].
    pub truncated: bool,
}

impl<'a> RawUnit<'a> {
    /// Whether the bytes follow no start code. Where junk is cut depends on the chunks.
    pub fn is_junk(&self) -> bool {
        self.starts.is_empty()
    }

    /// Returns the NAL unit of an [`AnnexB`] stream, without the prefix and the trailing zeros.
    /// It may be empty, and it still has its emulation prevention bytes. Junk has none.
    pub fn nal_unit(&self) -> Option<&'a [u8]> {
        if self.is_junk() {
            return None;
        }
        let payload = &self.bytes[PREFIX.len()..];
        let length = payload.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        Some(&payload[..length])
    }
}

/// Buffers chunks, and gives whole units. Each byte is searched once.
#[derive(Debug)]
pub struct StartCodeSplitter<F> {
    finder: Finder<'static>,
    buffer: Vec<u8>,
    /// The offset of `buffer` in the stream.
    buffer_offset: u64,
    /// The position of the next unit in `buffer`.
    head: usize,
    /// The positions of the prefixes found so far in that unit, counted from `head`.
    starts: Vec<u32>,
    /// How many bytes from `head` have been searched.
    searched: usize,
    finished: bool,
    framing: PhantomData<F>,
}

impl<F> Default for StartCodeSplitter<F> {
    fn default() -> Self {
        Self {
            finder: Finder::new(&PREFIX),
            buffer: Vec::new(),
            buffer_offset: 0,
            head: 0,
            starts: Vec::new(),
            searched: 0,
            finished: false,
            framing: PhantomData,
        }
    }
}

impl<F: Framing> StartCodeSplitter<F> {
    /// Adds a chunk. After [`Self::finish`], this resumes the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.head);
        self.buffer_offset += self.head as u64;
        self.head = 0;
        self.buffer.extend_from_slice(bytes);
        self.finished = false;
    }

    /// Says that no bytes follow, so that the last unit is whole.
    pub fn finish(&mut self) {
        self.finished = true;
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// Returns the offset of the first byte that has not come out in a unit.
    pub fn consumed(&self) -> u64 {
        self.buffer_offset + self.head as u64
    }

    /// Returns the number of bytes pushed.
    pub fn pushed(&self) -> u64 {
        self.buffer_offset + self.buffer.len() as u64
    }

    /// Returns the next whole unit, or `None` if more bytes are needed.
    pub fn next_raw_unit(&mut self) -> Option<RawUnit<'_>> {
        let (length, truncated) = self.find_end()?;
        let offset = self.consumed();
        let bytes = &self.buffer[self.head..][..length];
        self.head += length;
        self.searched = 0;
        Some(RawUnit { offset, bytes, starts: &self.starts, truncated })
    }

    /// Returns the length of the unit at `head` once that is known, and whether it is truncated.
    fn find_end(&mut self) -> Option<(usize, bool)> {
        let rest = &self.buffer[self.head..];
        let data = &rest[..rest.len().min(F::MAX_UNIT_BYTES)];
        if self.searched == 0 {
            self.starts.clear();
        }
        // A prefix counts only once the code after it has arrived.
        let searchable = &data[..data.len().saturating_sub(1)];
        while let Some(unsearched) = searchable.get(self.searched..)
            && let Some(position) = self.finder.find(unsearched)
        {
            let start = self.searched + position;
            let code = data[start + PREFIX.len()];
            let count = self.starts.len();
            let continues = count > 0 && F::continues(data[PREFIX.len()], code, count);
            if start > 0 && !continues {
                return Some((start, false));
            }
            self.starts.push(start as u32);
            self.searched = start + F::START_CODE_BYTES;
            if start == 0 && F::has_no_payload(code) {
                return Some((PREFIX.len() + 1, false));
            }
        }
        // The last three bytes may be the beginning of the next start code.
        let settled = data.len().saturating_sub(PREFIX.len());
        let (length, truncated) = if self.finished && data.len() == rest.len() {
            (data.len(), false)
        } else if self.starts.is_empty() {
            (settled, false)
        } else if data.len() == F::MAX_UNIT_BYTES {
            (settled.max(self.searched), true)
        } else {
            self.searched = self.searched.max(settled);
            return None;
        };
        (length > 0).then_some((length, truncated))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Short;

    impl Framing for Short {
        const START_CODE_BYTES: usize = 3;
        const MAX_UNIT_BYTES: usize = 16;
    }

    /// Returns the offset and the bytes of each NAL unit, and whether it was truncated.
    fn split<F: Framing>(stream: &[u8], chunk_size: usize) -> Vec<(u64, Vec<u8>, bool)> {
        let mut splitter = StartCodeSplitter::<F>::default();
        let mut units = Vec::new();
        for chunk in stream.chunks(chunk_size).map(Some).chain([None]) {
            match chunk {
                Some(chunk) => splitter.push(chunk),
                None => splitter.finish(),
            }
            while let Some(unit) = splitter.next_raw_unit() {
                units
                    .extend(unit.nal_unit().map(|nal| (unit.offset, nal.to_vec(), unit.truncated)));
            }
        }
        assert_eq!(splitter.consumed(), stream.len() as u64);
        units
    }

    #[test]
    fn nal_units_do_not_depend_on_the_chunks() {
        let stream = [9, 0, 0, 0, 1, 0x67, 7, 0, 0, 0, 1, 0, 0, 1, 0x65, 0, 0, 3, 1, 0];
        let expected =
            [(2, vec![0x67, 7], false), (8, vec![], false), (11, vec![0x65, 0, 0, 3, 1], false)];
        for chunk_size in 1..=stream.len() {
            assert_eq!(split::<AnnexB>(&stream, chunk_size), expected);
        }
    }

    #[test]
    fn a_unit_past_the_limit_is_truncated_and_the_next_one_is_found() {
        let stream = [&PREFIX[..], &[5; 40], &PREFIX, &[6]].concat();
        let expected = [(0, vec![5; 10], true), (43, vec![6], false)];
        for chunk_size in 1..=stream.len() {
            assert_eq!(split::<Short>(&stream, chunk_size), expected);
        }
    }
}
