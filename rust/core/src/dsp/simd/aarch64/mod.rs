//! The token of 64-bit Arm, and the tools that its kernels share.
//!
//! The kernels use only what every such CPU has, from the Cortex-A53 on.

mod access;
mod blocks;
mod vector;

pub use self::access::*;
pub use self::blocks::*;
pub use self::vector::*;
pub use super::rows::{Rows, RowsMut};
use super::{Simd, Tier, sealed};

/// A token which proves that the CPU has NEON.
#[derive(Clone, Copy, Debug)]
pub struct Neon(());

impl Neon {
    /// The kernels cast between arrays and registers, which assumes the little-endian order.
    pub(super) fn detect() -> Option<Self> {
        cfg!(all(target_feature = "neon", target_endian = "little")).then_some(Self(()))
    }
}

impl sealed::Sealed for Neon {}

impl Simd for Neon {
    const TIER: Tier = Tier::Neon;

    /// The whole crate is compiled with NEON, so there is no feature to enable.
    #[inline(never)]
    fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }
}

/// Repeats the body for each number under a constant count of at most 18. The compiler would keep
/// the longer loops, and with them their arrays of registers in memory.
///
/// The common counts have rules of their own, so that nested uses stay quick to compile.
macro_rules! unrolled {
    ($index:ident < 2 => $body:block) => { unrolled!($index in [0 1] => $body) };
    ($index:ident < 4 => $body:block) => { unrolled!($index in [0 1 2 3] => $body) };
    ($index:ident < 8 => $body:block) => { unrolled!($index in [0 1 2 3 4 5 6 7] => $body) };
    ($index:ident < $count:expr => $body:block) => {
        const { assert!($count <= 18) };
        unrolled!($index in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17] < $count => $body)
    };
    ($index:ident in [$($number:literal)*] < $count:expr => $body:block) => {
        $(if const { $number < $count } {
            // The copies that never run must not index past their arrays either.
            let $index: usize = const { if $number < $count { $number } else { 0 } };
            $body
        })*
    };
    ($index:ident in [$($number:literal)*] => $body:block) => {
        $({
            let $index: usize = $number;
            $body
        })*
    };
}
pub(in crate::dsp) use unrolled;
