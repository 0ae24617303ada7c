//! The arithmetic decoding engine of CABAC, and the states of its contexts (9.3.1 and 9.3.3.2).

use std::hint::{cold_path, select_unpredictable};

use crate::h264::syntax::cabac_tables::{INITIAL_VALUES, NEXT_STATE_LPS, RANGE_LPS};

/// The nine bits of `codIRange` and `codIOffset` are kept at the top of 64.
const SCALE: u32 = 55;

/// A context's state: `pStateIdx` times two, plus `valMPS`.
pub type State = u8;

/// The state of each context, by `ctxIdx`. The spare ones at the end let a mask, or a slice of
/// fixed length, bound an index.
pub type States = [State; 640];

/// Returns the contexts at the start of a slice (9.3.1.1). `table` is 0 for an I slice, and
/// otherwise `cabac_init_idc` plus one.
#[inline(always)]
pub fn initial_states(table: usize, qp: u8) -> States {
    let mut states = [0; 640];
    for (state, &(m, n)) in states.iter_mut().zip(&INITIAL_VALUES[table]) {
        let value = (((i16::from(m) * i16::from(qp)) >> 4) + i16::from(n)).clamp(1, 126) as u8;
        *state = if value <= 63 { 2 * (63 - value) } else { 2 * (value - 64) + 1 };
    }
    states
}

/// A context as the decoder keeps it. Its lowest byte is the [`State`]. From bit 62 down come the
/// four bytes of `codIRangeLPS`, by `qCodIRangeIdx`, so that no table stands before a bin.
pub type Context = u64;

pub type Contexts = [Context; 640];

/// Returns [`initial_states`] in the decoder's form.
#[inline(always)]
pub fn initial_contexts(table: usize, qp: u8) -> Contexts {
    initial_states(table, qp).map(|state| CONTEXTS[usize::from(state) % 128])
}

/// The context of each state.
static CONTEXTS: [Context; 128] = {
    let mut contexts = [0; 128];
    let mut state = 0;
    while state < 128 {
        contexts[state] = (u32::from_be_bytes(RANGE_LPS[state / 2]) as u64) << 31 | state as u64;
        state += 1;
    }
    contexts
};

/// The context after a most probable symbol, by the state before. After the other symbol, it is by
/// the complement of the state before.
static NEXT_CONTEXTS: [Context; 256] = {
    let mut next = [0; 256];
    let mut state = 0;
    while state < 128 {
        let (index, mps) = (state / 2, state % 2);
        next[state] = CONTEXTS[if index < 62 { state + 2 } else { state }];
        let mps_after_lps = if index == 0 { 1 - mps } else { mps };
        next[255 - state] = CONTEXTS[2 * NEXT_STATE_LPS[index] as usize + mps_after_lps];
        state += 1;
    }
    next
};

/// The engine is `Copy`, so that a hot loop can keep its own in registers.
#[derive(Clone, Copy, Debug)]
pub struct ArithmeticDecoder<'a> {
    range: u64,
    /// Below `codIOffset` come the stream's next bits, then a 1 that marks their end, then zeros.
    offset: u64,
    data: &'a [u8],
    /// The first byte of `data` that is not in `offset` yet.
    next_byte: usize,
}

impl<'a> ArithmeticDecoder<'a> {
    /// Starts at a byte of `data` (9.3.1.2). Past the end of `data`, the engine reads zeros.
    #[inline(always)]
    pub fn new(data: &'a [u8], byte: usize) -> Self {
        let offset = u64::from(word_at(data, byte)) << 32 | 1 << 31;
        Self { range: 510 << SCALE, offset, data, next_byte: byte + 4 }
    }

    /// Returns whether the first nine bits were allowed. Decoding is meaningless if they were not.
    pub fn has_valid_start(&self) -> bool {
        self.offset < self.range
    }

    pub fn data(&self) -> &'a [u8] {
        self.data
    }

    /// Returns the number of bits that the standard's decoder would have read.
    #[inline(always)]
    pub fn position(&self) -> usize {
        8 * self.next_byte + self.offset.trailing_zeros() as usize + 1 - SCALE as usize
    }

    /// Takes in 32 more bits once the end marker has left the low half of `offset`.
    /// That leaves enough for three bins.
    #[inline(always)]
    pub fn refill(&mut self) {
        if self.offset as u32 == 0 {
            cold_path();
            let word = u64::from(word_at(self.data, self.next_byte));
            // The new bits, and a new marker after them, take the place of the old marker.
            let replacement = (2 * word + 1).wrapping_sub(1 << 32);
            let shift = self.offset.trailing_zeros().wrapping_sub(32);
            self.offset = self.offset.wrapping_add(replacement.wrapping_shl(shift));
            self.next_byte += 4;
        }
    }

    /// Decodes a bin with a context (9.3.3.2.1).
    #[inline(always)]
    pub fn decision(&mut self, context: &mut Context) -> bool {
        let bin = self.decision_without_refill(context);
        self.refill();
        bin
    }

    /// Decodes a bin without a branch. The caller must [`Self::refill`] within three bins.
    #[inline(always)]
    pub fn decision_without_refill(&mut self, context: &mut Context) -> bool {
        // The top three bits of the range are a 1 and qCodIRangeIdx, which picks one of the bytes.
        let lps_range = *context << (self.range >> 58 & 0x18) & 0xFF << SCALE;
        let mps_range = self.range.wrapping_sub(lps_range);
        let (lps_offset, is_mps) = self.offset.overflowing_sub(mps_range);
        let range = select_unpredictable(is_mps, mps_range, lps_range);
        let offset = select_unpredictable(is_mps, self.offset, lps_offset);
        // Complementing the state flips valMPS too, so the lowest bit of the index is the bin.
        let index = select_unpredictable(is_mps, *context, !*context) as State;
        *context = NEXT_CONTEXTS[usize::from(index)];
        let renormalisation = range.leading_zeros();
        self.range = range.wrapping_shl(renormalisation);
        self.offset = offset.wrapping_shl(renormalisation);
        index & 1 == 1
    }

    /// Returns one value or the other, by a bin whose two values are equally likely (9.3.3.2.3).
    #[inline(always)]
    fn bypass_choice<T>(&mut self, if_zero: T, if_one: T) -> T {
        // The standard doubles the offset first. Halving the range instead cannot overflow.
        let (reduced, is_zero) = self.offset.overflowing_sub(self.range >> 1);
        self.offset = select_unpredictable(is_zero, self.offset, reduced) << 1;
        let choice = select_unpredictable(is_zero, if_zero, if_one);
        self.refill();
        choice
    }

    #[inline(always)]
    fn bypass(&mut self) -> bool {
        self.bypass_choice(false, true)
    }

    /// Returns `magnitude` with the sign that a bypass bin gives it.
    #[inline(always)]
    pub fn signed(&mut self, magnitude: i32) -> i32 {
        self.bypass_choice(magnitude, -magnitude)
    }

    /// Decodes the Exp-Golomb suffix of order `k` (9.3.2.3), or gives `None` if it exceeds 17 bits.
    #[inline(always)]
    pub fn exp_golomb(&mut self, mut k: u32) -> Option<u32> {
        let mut value = 0;
        while self.bypass() {
            value += 1 << k;
            k += 1;
            if k > 16 {
                return None;
            }
        }
        for bit in (0..k).rev() {
            value += u32::from(self.bypass()) << bit;
        }
        Some(value)
    }

    /// Decodes the bin that ends a slice, or that comes before PCM samples (9.3.3.2.4).
    #[inline(always)]
    pub fn terminate(&mut self) -> bool {
        let range = self.range.wrapping_sub(2 << SCALE);
        if self.offset >= range {
            return true;
        }
        let renormalisation = range.leading_zeros();
        self.range = range.wrapping_shl(renormalisation);
        self.offset = self.offset.wrapping_shl(renormalisation);
        self.refill();
        false
    }
}

#[inline(always)]
fn word_at(data: &[u8], byte: usize) -> u32 {
    match data.get(byte..).and_then(<[u8]>::first_chunk) {
        Some(&bytes) => u32::from_be_bytes(bytes),
        None => last_word(data, byte),
    }
}

#[cold]
#[inline(never)]
fn last_word(data: &[u8], byte: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|index| data.get(byte + index).copied().unwrap_or(0)))
}
