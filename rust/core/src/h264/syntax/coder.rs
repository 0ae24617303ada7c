//! Reads or writes the syntax elements of a header.
//!
//! Each header has one `code` method that follows its table in 7.3, and serves both directions.
//! Reading checks the ranges that decoding depends on, and leaves the others to the checker.
//! Writing checks nothing, so that tests can make faulty streams.

use std::fmt;
use std::ops::RangeInclusive;

use crate::bits::{BitReader, BitWriter};

/// Why a header could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderFault {
    /// The NAL unit ends before or inside this syntax element.
    Truncated {
        element: &'static str,
    },
    OutOfRange {
        element: &'static str,
        found: i64,
        min: i64,
        max: i64,
    },
    /// The syntax element names a parameter set that has not arrived.
    MissingParameterSet {
        element: &'static str,
        id: u32,
    },
}

impl fmt::Display for HeaderFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Truncated { element } => write!(f, "the NAL unit ends inside {element}"),
            Self::OutOfRange { element, found, min, max } => {
                write!(f, "{element} is {found}, but must be from {min} to {max}")
            }
            Self::MissingParameterSet { element, id } => {
                write!(f, "{element} is {id}, but no such parameter set has arrived")
            }
        }
    }
}

pub type HeaderResult<T = ()> = Result<T, HeaderFault>;

/// The syntax elements that were read, in order, under the standard's names.
pub type Trace = Vec<(&'static str, i64)>;

/// The largest value that ue(v) can hold (9.1).
pub const ANY_UNSIGNED: u32 = u32::MAX - 1;
/// The values that se(v) can hold (9.1.1).
pub const ANY_SIGNED: RangeInclusive<i32> = -i32::MAX..=i32::MAX;

/// One pass over a header, in either direction.
#[derive(Debug)]
pub enum Coder<'a> {
    Read {
        bits: BitReader<'a>,
        /// The position of the first bit that is not part of the header.
        end: usize,
        trace: Option<&'a mut Trace>,
    },
    Write(&'a mut BitWriter),
}

/// Codes one field of a header, and gives the field's name to the syntax element.
macro_rules! element {
    ($coder:ident.$descriptor:ident($header:ident.$field:ident $(, $argument:expr)?)) => {
        $coder.$descriptor(stringify!($field), &mut $header.$field $(, $argument)?)?
    };
}

pub(super) use element;

/// Returns the position of `rbsp_stop_one_bit`, which is the last bit that is set (7.2).
pub fn stop_bit_position(rbsp: &[u8]) -> usize {
    match rbsp.iter().rposition(|&byte| byte != 0) {
        Some(last) => 8 * last + 7 - rbsp[last].trailing_zeros() as usize,
        None => 0,
    }
}

impl<'a> Coder<'a> {
    /// Reads a payload that ends with `rbsp_trailing_bits`.
    pub fn reader(rbsp: &'a [u8], trace: Option<&'a mut Trace>) -> Self {
        Self::Read { bits: BitReader::new(rbsp), end: stop_bit_position(rbsp), trace }
    }

    /// Reads the payload of an SEI message, which has no stop bit if it fills its bytes.
    pub fn payload_reader(payload: &'a [u8], trace: Option<&'a mut Trace>) -> Self {
        Self::Read { bits: BitReader::new(payload), end: 8 * payload.len(), trace }
    }

    pub fn is_reading(&self) -> bool {
        matches!(self, Self::Read { .. })
    }

    /// Returns the number of bits read or written.
    pub fn position(&self) -> usize {
        match self {
            Self::Read { bits, .. } => bits.position(),
            Self::Write(bits) => bits.position(),
        }
    }

    /// Returns `more_rbsp_data()` when reading, and `false` when writing.
    pub fn has_more_data(&self) -> bool {
        matches!(self, Self::Read { bits, end, .. } if bits.position() < *end)
    }

    /// Codes u(1).
    pub fn flag(&mut self, element: &'static str, value: &mut bool) -> HeaderResult {
        let mut bit = u32::from(*value);
        self.u(element, &mut bit, 1)?;
        *value = bit == 1;
        Ok(())
    }

    /// Codes u(n), for up to 32 bits.
    pub fn u(&mut self, element: &'static str, value: &mut u32, count: u32) -> HeaderResult {
        match self {
            Self::Read { bits, .. } => *value = bits.read(count),
            Self::Write(bits) => bits.put(*value, count),
        }
        self.check(element, (*value).into(), 0, u32::MAX.into())
    }

    /// Codes ue(v), whose value must not exceed `max`.
    pub fn ue(&mut self, element: &'static str, value: &mut u32, max: u32) -> HeaderResult {
        match self {
            Self::Read { bits, .. } => *value = bits.read_ue(),
            Self::Write(bits) => bits.write_long_ue(*value),
        }
        self.check(element, (*value).into(), 0, max.into())
    }

    /// Codes se(v).
    pub fn se(
        &mut self,
        element: &'static str,
        value: &mut i32,
        range: RangeInclusive<i32>,
    ) -> HeaderResult {
        match self {
            Self::Read { bits, .. } => *value = bits.read_se(),
            Self::Write(bits) => bits.write_long_se(*value),
        }
        self.check(element, (*value).into(), (*range.start()).into(), (*range.end()).into())
    }

    /// Codes a flag that says whether a structure follows, and returns the structure if one does.
    pub fn optional<'v, T: Default>(
        &mut self,
        element: &'static str,
        value: &'v mut Option<T>,
    ) -> HeaderResult<Option<&'v mut T>> {
        let mut is_present = value.is_some();
        self.flag(element, &mut is_present)?;
        Ok(is_present.then(|| value.get_or_insert_default()))
    }

    /// When reading, refuses a quantity that is derived from syntax elements unless it is in range.
    pub fn require(
        &self,
        element: &'static str,
        found: i64,
        range: RangeInclusive<i64>,
    ) -> HeaderResult {
        if self.is_reading() && !range.contains(&found) {
            let (min, max) = range.into_inner();
            return Err(HeaderFault::OutOfRange { element, found, min, max });
        }
        Ok(())
    }

    fn check(&mut self, element: &'static str, found: i64, min: i64, max: i64) -> HeaderResult {
        if let Self::Read { bits, end, trace } = self {
            if bits.position() > *end {
                return Err(HeaderFault::Truncated { element });
            }
            if let Some(trace) = trace {
                trace.push((element, found));
            }
        }
        self.require(element, found, min..=max)
    }
}
