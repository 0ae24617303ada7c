use super::Code;

/// Where a syntax element goes: into a stream, or into a count of what it would cost.
pub trait BitSink {
    /// Takes `value`, which must fit in `count` bits; `count` is at most 32.
    fn put(&mut self, value: u32, count: u32);

    #[inline(always)]
    fn put_code(&mut self, code: Code) {
        self.put(code.0.into(), code.1.into());
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct BitCounter(pub u32);

impl BitSink for BitCounter {
    #[inline(always)]
    fn put(&mut self, _: u32, count: u32) {
        self.0 += count;
    }
}

impl BitSink for BitWriter {
    #[inline(always)]
    fn put(&mut self, value: u32, count: u32) {
        BitWriter::put(self, value, count);
    }
}

/// Appends bits to a buffer that grows as needed.
#[derive(Clone, Debug, Default)]
pub struct BitWriter {
    /// The buffer is longer than `length`, so that every `put` can store eight bytes without a
    /// branch.
    buffer: Vec<u8>,
    length: usize,
    /// Its low `pending_count` bits, fewer than eight, follow the whole bytes.
    pending: u64,
    pending_count: u32,
}

/// A [`BitWriter`] that has room for fewer than `BYTES` more, which is a power of two.
#[derive(Debug)]
pub struct Burst<'a, const BYTES: usize> {
    /// The buffer starts where the burst began, and is eight bytes longer than `BYTES`.
    buffer: &'a mut [u8],
    length: usize,
    pending: u64,
    pending_count: u32,
}

impl<const BYTES: usize> BitSink for Burst<'_, BYTES> {
    #[inline(always)]
    fn put(&mut self, value: u32, count: u32) {
        debug_assert!(count <= 32 && u64::from(value) >> count == 0, "{value} in {count} bits");
        self.pending = (self.pending << count) | u64::from(value);
        let total = self.pending_count + count;
        let bytes = self.pending.wrapping_shl(64 - total).to_be_bytes();
        // The remainder only spares a bounds check; `burst` tests the length at the end.
        self.buffer[self.length % BYTES..][..8].copy_from_slice(&bytes);
        self.length += (total / 8) as usize;
        self.pending_count = total % 8;
    }
}

impl BitWriter {
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends `value`, which must fit in `count` bits; `count` is at most 32.
    #[inline(always)]
    pub fn put(&mut self, value: u32, count: u32) {
        self.burst::<8>(
            #[inline(always)]
            |burst| burst.put(value, count),
        );
    }

    /// Lets `write` append under `BYTES`, with the writer's state in registers all the while.
    #[inline(always)]
    pub fn burst<const BYTES: usize>(&mut self, write: impl FnOnce(&mut Burst<'_, BYTES>)) {
        let needed = self.length + BYTES + 8;
        if needed > self.buffer.len() {
            self.buffer = grown(std::mem::take(&mut self.buffer), needed);
        }
        let Self { pending, pending_count, .. } = *self;
        let buffer = &mut self.buffer[needed - BYTES - 8..needed];
        let mut burst = Burst { buffer, length: 0, pending, pending_count };
        write(&mut burst);
        assert!(burst.length < BYTES, "a burst outgrew its room");
        (self.pending, self.pending_count) = (burst.pending, burst.pending_count);
        self.length += burst.length;
    }

    #[inline(always)]
    pub fn put_flag(&mut self, flag: bool) {
        self.put(u32::from(flag), 1);
    }

    /// Pads with zeros to a byte boundary.
    pub fn align(&mut self) {
        self.put(0, (8 - self.pending_count) % 8);
    }

    /// Aligns, then appends the prefix 00 00 01 and `code`.
    pub fn put_start_code(&mut self, code: u8) {
        self.align();
        self.put(0x100 | u32::from(code), 32);
    }

    /// Returns the number of bits written.
    #[inline(always)]
    pub fn position(&self) -> usize {
        self.length * 8 + self.pending_count as usize
    }

    /// Takes back everything after an earlier `position`.
    pub fn rewind(&mut self, position: usize) {
        assert!(position <= self.position());
        self.length = position / 8;
        self.pending_count = (position % 8) as u32;
        let partial = self.buffer.get(self.length).copied().unwrap_or(0);
        self.pending = u64::from(partial) >> (8 - self.pending_count);
    }

    /// Returns the whole bytes written; `align` first to include the last bits.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    pub fn into_bytes(mut self) -> Vec<u8> {
        self.align();
        self.buffer.truncate(self.length);
        self.buffer
    }
}

#[cold]
fn grown(mut buffer: Vec<u8>, needed: usize) -> Vec<u8> {
    buffer.resize((2 * needed).max(256), 0);
    buffer
}
