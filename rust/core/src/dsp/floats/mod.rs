//! Arithmetic on four floats at once. Left to itself, the compiler splits such work into halves.
//!
//! Every x86-64 CPU has SSE2 and every 64-bit Arm has NEON, so the choice is made when compiling.

#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(any(test, not(any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod scalar;
#[cfg(target_arch = "x86_64")]
mod sse2;

#[cfg(target_arch = "aarch64")]
pub use neon::*;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
pub use scalar::*;
#[cfg(target_arch = "x86_64")]
pub use sse2::*;
// Version 0.1 had these names.
#[doc(hidden)]
pub use {self::max as most, self::min as least};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    #[test]
    fn each_equals_the_scalar_twin() {
        type Operation = fn([f32; 4], [f32; 4]) -> [f32; 4];
        let ours: [Operation; 6] = [add, sub, mul, div, min, max];
        let twins: [Operation; 6] =
            [scalar::add, scalar::sub, scalar::mul, scalar::div, scalar::min, scalar::max];
        let mut random = Random(1);
        for _ in 0..200 {
            let [a, b] =
                [(); 2].map(|_| [(); 4].map(|_| random.within(-999..=999) as f32 / 7.0 + 0.1));
            for (ours, twin) in ours.iter().zip(twins) {
                assert_eq!(ours(a, b), twin(a, b));
            }
            assert_eq!(bits_above(a, b[0]), scalar::bits_above(a, b[0]));
            let square = [a, b, add(a, b), mul(a, b)];
            assert_eq!(transposed(square), scalar::transposed(square));
        }
    }
}
