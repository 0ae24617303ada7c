//! The tokens of x86-64, and the tools that its kernels share.

mod access;
mod blocks;
mod vector;
pub mod wide;

use std::sync::LazyLock;

pub use self::blocks::*;
pub use self::vector::*;
pub use super::rows::{Rows, RowsMut};
use super::{Simd, TIER_VARIABLE, Tier, sealed};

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

/// A token which proves that the CPU also has AVX-512, as Ice Lake and Zen 4 have it. Earlier CPUs
/// lower their clock for it. A kernel that has no form for AVX-512 runs that for AVX2.
#[derive(Clone, Copy, Debug)]
pub struct WideAvx2(());

impl WideAvx2 {
    /// Widens a token of AVX2, if the CPU allows it and `MACROBLOCK_SIMD` does not say `avx2`.
    #[inline(always)]
    pub fn instead_of<S: Simd>(_: S) -> Option<Self> {
        static IS_ALLOWED: LazyLock<bool> = LazyLock::new(|| {
            let limit = std::env::var_os(TIER_VARIABLE).unwrap_or_default();
            !limit.eq_ignore_ascii_case("avx2")
                && is_x86_feature_detected!("avx512f")
                && is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("avx512dq")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("avx512vnni")
                && is_x86_feature_detected!("avx512vbmi2")
        });
        (S::TIER == Tier::Avx2 && *IS_ALLOWED).then_some(Self(()))
    }
}

impl sealed::Sealed for WideAvx2 {
    const IS_WIDE: bool = true;
}

impl Simd for WideAvx2 {
    const TIER: Tier = Tier::Avx2;

    #[inline(always)]
    fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,avx512vbmi2")]
        fn enter<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `instead_of` had a token for the first of these features, and found the others.
        unsafe { enter(work) }
    }
}

#[inline(always)]
pub(in crate::dsp) fn is_wide<S: Simd>(_: S) -> bool {
    S::IS_WIDE
}
