//! The token of x86-64, and the tools that its kernels share.

mod access;
mod blocks;
mod vector;

pub use self::blocks::*;
pub use self::vector::*;
pub use super::rows::{Rows, RowsMut};
use super::{Simd, Tier, sealed};

/// A token which proves that the CPU has AVX2 and the bit instructions that came with it.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        let is_supported = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("movbe")
            && is_x86_feature_detected!("popcnt");
        is_supported.then_some(Self(()))
    }
}

impl sealed::Sealed for Avx2 {}

impl Simd for Avx2 {
    const TIER: Tier = Tier::Avx2;

    #[inline(always)]
    fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn enter<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` exists only if `detect` found every one of these features.
        unsafe { enter(work) }
    }
}
