//! The kernels: small functions on blocks of samples, where the codecs spend their time.
//!
//! A family of kernels is a folder. Its `mod.rs` declares and tests each kernel, `scalar.rs` holds
//! the portable twins, and each instruction set has a file for the kernels that are written for it.
//! All of them give the same output.

#![allow(unsafe_code)]

pub mod distortion;
pub mod floats;
pub mod h264;
mod half_pel;
#[cfg(test)]
mod harness;
pub mod mpeg2;
mod released;
pub mod rgb;
mod simd;
pub mod statistics;

pub use half_pel::HalfPel;
pub(crate) use mpeg2::predict::prefetch;
#[doc(hidden)]
pub use released::*;
#[cfg(target_arch = "aarch64")]
pub use simd::aarch64::Neon;
pub(crate) use simd::with_wide_simd;
#[cfg(target_arch = "x86_64")]
pub use simd::x86::Avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) use simd::x86::WideAvx2;
pub use simd::{Cpu, Scalar, Simd, Tier};

/// 4x4 samples in raster order.
pub type Block4x4 = [u8; 16];

/// Eight rows of 16 samples: half of a macroblock's luma, or its Cb with its Cr on the right.
pub type Block16x8 = [[u8; 16]; 8];
