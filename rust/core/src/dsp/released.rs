//! The paths that version 0.1 gave to the kernels. New code uses the paths that they point to.

pub use super::mpeg2::{Block, dequantise, fdct, idct, quantise, scan};
#[cfg(target_arch = "x86_64")]
pub use super::simd::x86::Avx2 as Avx512;

impl super::Tier {
    /// AVX-512 is a part of the tier of AVX2.
    #[doc(hidden)]
    #[allow(non_upper_case_globals, reason = "it stands in for a variant")]
    pub const Avx512: Self = Self::Avx2;
}

pub mod compare {
    pub use crate::dsp::distortion::{
        chroma_field_ssds as chroma_errors, even_rows_sad_from_mean as rough_sad,
        half_pel_cross_sads as cross_sads, half_pel_sad as half_sad,
        luma_field_ssds as luma_errors, vertical_ssds as roughness,
    };
    pub use crate::dsp::mpeg2::predict::copy_block;
}

pub mod moments {
    pub use crate::dsp::statistics::moments;
}

pub mod motion {
    pub use crate::dsp::distortion::{AnyBlock, Block16, SearchBlock as Block, bilinear_sad};
    pub use crate::dsp::statistics::subbands;
}

pub mod predict {
    pub use crate::dsp::HalfPel as Halves;
    pub use crate::dsp::mpeg2::predict::{chroma, luma, mean_block, mean_span, prefetch};
}

pub mod sad {
    pub use crate::dsp::distortion::sad16;
}

/// `dsp::h264` re-exports these.
pub(super) mod h264 {
    pub use crate::dsp::{Block4x4 as Block, Block16x8 as Half};

    pub mod compare {
        pub use crate::dsp::distortion::{
            sad_from_mean, satd_4x4 as block_satd, satd_16x8 as satd, satd_from_mean,
            ssd_4x4 as block_squared_error, ssds_8x8 as squared_errors,
        };
    }
}
