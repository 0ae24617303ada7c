//! The token of 64-bit Arm.
//!
//! To port a kernel, write it in its family's `neon.rs`, and add `neon` to its `dispatch!` list.
//! The family's tests then compare it with its scalar twin.

use super::{Simd, Tier, sealed};

/// No kernel is written for NEON, so the tier is not offered. The first port sets this.
const HAS_KERNELS: bool = false;

/// A token which proves that the CPU has NEON.
#[derive(Clone, Copy, Debug)]
pub struct Neon(());

impl Neon {
    pub(super) fn detect() -> Option<Self> {
        (HAS_KERNELS && cfg!(target_feature = "neon")).then_some(Self(()))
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
