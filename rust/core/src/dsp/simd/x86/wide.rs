//! Instructions of AVX-512 that the compiler would otherwise replace with longer sequences.

use std::arch::asm;
use std::arch::x86_64::*;

/// Returns the high 16 bits of the products of unsigned words.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
pub fn high_product(a: __m512i, b: __m512i) -> __m512i {
    let product;
    // SAFETY: the instruction touches only its registers, and the CPU has it.
    unsafe {
        asm!(
            "vpmulhuw {}, {}, {}",
            lateout(zmm_reg) product,
            in(zmm_reg) a,
            in(zmm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    product
}

/// Adds the products of each two neighbouring words to a 32-bit sum.
#[inline]
#[target_feature(enable = "avx512f,avx512vnni")]
pub fn add_products(mut sums: __m512i, a: __m512i, b: __m512i) -> __m512i {
    // SAFETY: the instruction touches only its registers, and the CPU has it.
    unsafe {
        asm!(
            "vpdpwssd {}, {}, {}",
            inout(zmm_reg) sums,
            in(zmm_reg) a,
            in(zmm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sums
}
