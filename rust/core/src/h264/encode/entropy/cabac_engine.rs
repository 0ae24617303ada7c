//! CABAC's arithmetic encoder (9.3.4).

use std::hint::select_unpredictable;

use crate::h264::syntax::cabac_tables::{NEXT_STATE_LPS, RANGE_LPS};
use crate::h264::syntax::slice_data::{States, initial_states};

/// The next state, by the present one and by the value of the bin (Table 9-45).
static NEXT_STATE: [[u8; 2]; 128] = {
    let mut table = [[0; 2]; 128];
    let mut state = 0;
    while state < 128 {
        let (index, mps) = (state / 2, state % 2);
        table[state][mps] = (if index < 62 { state + 2 } else { state }) as u8;
        table[state][1 - mps] = 2 * NEXT_STATE_LPS[index] + (mps as u8 ^ (index == 0) as u8);
        state += 1;
    }
    table
};

/// The coding interval.
#[derive(Clone, Copy, Debug)]
struct Interval {
    /// codILow, above which lie `pending` bits that are not yet in the output, and then a carry.
    low: u64,
    range: u32,
    pending: u32,
}

impl Interval {
    const START: Self = Self { low: 0, range: 510, pending: 0 };
    const REGISTER_BITS: u32 = 9;
}

/// The encoder's state between macroblocks.
#[derive(Debug)]
pub struct Engine {
    interval: Interval,
    states: States,
    /// BinCountsInNALunits.
    pub bin_count: u64,
    pub bytes: Vec<u8>,
}

/// An [`Engine`] in use. It holds a copy of the interval, which can then stay in registers.
pub struct BinWriter<'a> {
    interval: Interval,
    bin_count: u64,
    states: &'a mut States,
    bytes: &'a mut Vec<u8>,
}

impl Engine {
    pub fn new() -> Self {
        Self {
            interval: Interval::START,
            states: initial_states(0, 0),
            bin_count: 0,
            bytes: Vec::new(),
        }
    }

    /// Starts a slice's data after its `header` (9.3.1). An I slice has no `cabac_init_idc`.
    pub fn start(&mut self, header: &[u8], cabac_init_idc: Option<u32>, qp: u8) {
        self.states = initial_states(cabac_init_idc.map_or(0, |idc| idc as usize + 1), qp);
        self.interval = Interval::START;
        self.bin_count = 0;
        self.bytes.clear();
        self.bytes.extend_from_slice(header);
    }

    #[inline(always)]
    pub fn write(&mut self, write: impl FnOnce(&mut BinWriter<'_>)) {
        let Self { interval, states, bin_count, bytes } = self;
        let mut writer = BinWriter { interval: *interval, bin_count: *bin_count, states, bytes };
        write(&mut writer);
        *interval = writer.interval;
        *bin_count = writer.bin_count;
    }

    /// Codes a terminating bin of 1, and pads the output to a whole byte (9.3.4.5). That ends a
    /// slice, or makes way for I_PCM samples, after which coding goes on with the same contexts.
    pub fn terminate(&mut self) {
        let Interval { low, range, pending } = self.interval;
        let bit_count = Interval::REGISTER_BITS + pending;
        let byte_count = bit_count.div_ceil(8);
        // The last bit is always set. At the end of a slice it is `rbsp_stop_one_bit`.
        let last_bits = (low + u64::from(range) - 2) | 1;
        emit(&mut self.bytes, last_bits << (8 * byte_count - bit_count), byte_count);
        self.interval = Interval::START;
        self.bin_count += 1;
    }
}

impl BinWriter<'_> {
    /// Codes a bin with the context whose ctxIdx is given (9.3.4.2).
    #[inline(always)]
    pub fn decision(&mut self, context: usize, bin: bool) {
        let state = &mut self.states[context % 512];
        let Interval { low, range, .. } = &mut self.interval;
        let lps_range =
            u32::from(RANGE_LPS[usize::from(*state / 2 % 64)][*range as usize / 64 % 4]);
        let mps_range = *range - lps_range;
        let is_lps = bin != (*state & 1 != 0);
        *state = NEXT_STATE[usize::from(*state % 128)][usize::from(bin)];
        *low += u64::from(select_unpredictable(is_lps, mps_range, 0));
        *range = select_unpredictable(is_lps, lps_range, mps_range);
        self.renormalise();
    }

    /// Codes a terminating bin of 0.
    #[inline(always)]
    pub fn continue_slice(&mut self) {
        self.interval.range -= 2;
        self.renormalise();
    }

    /// Codes the `count` low bits of `bins`, at most 16, as bypass bins (9.3.4.4).
    #[inline(always)]
    pub fn bypass(&mut self, bins: u32, count: u32) {
        let Interval { low, range, pending } = &mut self.interval;
        *low = (*low << count) + u64::from(*range * bins);
        *pending += count;
        self.bin_count += u64::from(count);
        self.emit_if_full();
    }

    /// Codes a value below 32768 in the Exp-Golomb code of an order, as bypass bins (9.3.2.3).
    #[inline(always)]
    pub fn exp_golomb(&mut self, value: u32, order: u32) {
        let code = value + (1 << order);
        let suffix_length = code.ilog2();
        let ones = suffix_length - order;
        self.bypass(((1 << ones) - 1) << 1, ones + 1);
        self.bypass(code - (1 << suffix_length), suffix_length);
    }

    #[inline(always)]
    fn renormalise(&mut self) {
        let Interval { low, range, pending } = &mut self.interval;
        let shift = range.leading_zeros() - (32 - Interval::REGISTER_BITS);
        *range <<= shift;
        *low <<= shift;
        *pending += shift;
        self.bin_count += 1;
        self.emit_if_full();
    }

    #[inline(always)]
    fn emit_if_full(&mut self) {
        let Interval { low, pending, .. } = &mut self.interval;
        if *pending >= 32 {
            *pending -= 32;
            let kept = Interval::REGISTER_BITS + *pending;
            emit(self.bytes, *low >> kept, 4);
            *low &= (1 << kept) - 1;
        }
    }
}

/// Appends the low `count` bytes of `value`. The bit above them carries into the earlier bytes.
#[cold]
#[inline(never)]
fn emit(bytes: &mut Vec<u8>, value: u64, count: u32) {
    if value >> (8 * count) != 0 {
        for byte in bytes.iter_mut().rev() {
            *byte = byte.wrapping_add(1);
            if *byte != 0 {
                break;
            }
        }
    }
    let end = bytes.len() + count as usize;
    bytes.extend((value << (64 - 8 * count)).to_be_bytes());
    bytes.truncate(end);
}
