//! Chooses the instruction set once per row or slice, so that the kernels under it inline.
//!
//! A value of a [`Simd`] type is a token: it proves that the CPU has an instruction set. Code that
//! is generic over the token is marked `#[inline(always)]`, and is entered through
//! [`with_simd`](crate::with_simd). Each kernel then picks its own implementation with `dispatch!`.

#[cfg(target_arch = "aarch64")]
pub(super) mod aarch64;
#[allow(dead_code, reason = "each instruction set uses only some of the accessors")]
mod rows;
#[cfg(target_arch = "x86_64")]
pub(super) mod x86;

use std::sync::OnceLock;

#[cfg(target_arch = "aarch64")]
use self::aarch64::Neon;
#[cfg(target_arch = "x86_64")]
use self::x86::Avx2;
use crate::{Error, Result};

/// The environment variable that lowers the tier.
const TIER_VARIABLE: &str = "MACROBLOCK_SIMD";

/// An instruction set that kernels can be written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    /// Portable Rust, which runs on every CPU.
    Scalar,
    /// x86-64 with AVX2, BMI1, BMI2, LZCNT, MOVBE and POPCNT.
    Avx2,
    /// 64-bit Arm with Advanced SIMD (NEON).
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Tier {
    /// Returns the name by which `MACROBLOCK_SIMD` selects this tier.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon => "neon",
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "scalar" => Some(Self::Scalar),
            // AVX-512 is no tier of its own. See `with_wide_simd!`.
            "avx2" | "avx512" => Some(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            "neon" => Some(Self::Neon),
            _ => None,
        }
    }
}

mod sealed {
    pub trait Sealed {
        /// Whether the token also proves that the CPU has AVX-512.
        const IS_WIDE: bool = false;
    }
}

/// A token which proves that the CPU has the instructions of `TIER`.
pub trait Simd: Copy + Send + Sync + sealed::Sealed + 'static {
    const TIER: Tier;

    /// Runs `work`, an `#[inline(always)]` closure, in a function compiled for this tier.
    fn vectorize<R>(self, work: impl FnOnce() -> R) -> R;

    /// Runs `work` as `vectorize` does, but in a function that is never merged into its callers.
    ///
    /// A large kernel with one caller is inlined there, and a loop in a function of its own has all
    /// the registers to itself.
    #[inline(never)]
    fn outlined<R>(self, work: impl FnOnce() -> R) -> R {
        self.vectorize(work)
    }
}

/// The token of the portable kernels. Anybody may make one.
#[derive(Clone, Copy, Debug)]
pub struct Scalar;

impl sealed::Sealed for Scalar {}

impl Simd for Scalar {
    const TIER: Tier = Tier::Scalar;

    #[inline(never)]
    fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }
}

/// A tier that this CPU can run, with its token.
#[derive(Clone, Copy, Debug)]
pub enum Cpu {
    Scalar(Scalar),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(Neon),
}

impl Cpu {
    /// Returns every tier that this CPU can run, the slowest first.
    pub fn all() -> Vec<Self> {
        let tiers = [
            Some(Self::Scalar(Scalar)),
            #[cfg(target_arch = "x86_64")]
            Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            Neon::detect().map(Self::Neon),
        ];
        tiers.into_iter().flatten().collect()
    }

    /// Returns the fastest tier that the variable `MACROBLOCK_SIMD` allows, or an error if the
    /// variable names no tier. The variable is read once.
    pub fn chosen() -> Result<Self> {
        static CHOSEN: OnceLock<Result<Cpu>> = OnceLock::new();
        let choose = || {
            let name = std::env::var_os(TIER_VARIABLE).unwrap_or_default();
            Self::at_most(&name.to_string_lossy())
        };
        CHOSEN.get_or_init(choose).clone()
    }

    /// Returns the fastest tier up to the one named. An empty name sets no limit.
    fn at_most(name: &str) -> Result<Self> {
        let mut allowed = Self::all();
        if !name.is_empty() {
            let Some(limit) = Tier::from_name(name) else {
                let fastest = if cfg!(target_arch = "aarch64") { "neon" } else { "avx2" };
                return Err(Error::Setting(format!(
                    "{TIER_VARIABLE} is {name:?}, but must be scalar or {fastest}"
                )));
            };
            allowed.retain(|cpu| cpu.tier() <= limit);
        }
        Ok(allowed.pop().unwrap_or(Self::Scalar(Scalar)))
    }

    pub fn tier(self) -> Tier {
        crate::with_simd!(self, simd => tier_of(simd))
    }
}

/// Evaluates `$body` with `$simd` bound to the token of `$cpu`, compiled for that tier.
#[macro_export]
macro_rules! with_simd {
    (@enter $simd:ident, $body:expr) => {
        $crate::dsp::Simd::vectorize($simd, #[inline(always)] || $body)
    };
    // Programs written for version 0.1 may say `widest`, which makes no difference.
    ($cpu:expr, widest $simd:ident => $body:expr) => {
        $crate::with_simd!($cpu, $simd => $body)
    };
    ($cpu:expr, $simd:ident => $body:expr) => {
        match $cpu {
            $crate::dsp::Cpu::Scalar($simd) => $crate::with_simd!(@enter $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::dsp::Cpu::Avx2($simd) => $crate::with_simd!(@enter $simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::dsp::Cpu::Neon($simd) => $crate::with_simd!(@enter $simd, $body),
        }
    };
}

/// Evaluates `$body` in a function of its own, with `$simd` widened to AVX-512 if that is allowed.
///
/// Only a few loops gain from AVX-512. Widening them alone spares compiling all the rest once more.
macro_rules! with_wide_simd {
    ($simd:ident => $body:expr) => {
        match $simd {
            #[cfg(target_arch = "x86_64")]
            _ if let Some($simd) = $crate::dsp::WideAvx2::instead_of($simd) => {
                $crate::dsp::Simd::outlined(
                    $simd,
                    #[inline(always)]
                    move || $body,
                )
            }
            _ => $crate::dsp::Simd::outlined(
                $simd,
                #[inline(always)]
                move || $body,
            ),
        }
    };
}
pub(crate) use with_wide_simd;

/// Calls a kernel in the best module that has it, and returns the result from the calling function.
///
/// `dispatch!(simd, [avx2, neon], sad(a, b))` calls `avx2::sad` or `neon::sad` if the token `simd`
/// allows it, and `scalar::sad` otherwise. The list names the instruction sets that this one kernel
/// is written for, and may be empty. The choice is made at compile time.
macro_rules! dispatch {
    ($simd:ident, [$($module:ident),*], $call:ident $(::<$($parameter:tt),*>)? ($($argument:expr),* $(,)?)) => {
        $crate::dsp::simd::dispatch!(@each $simd, [$($module),*], ($call $(::<$($parameter),*>)? ($($argument),*)))
    };
    (@each $simd:ident, [$($module:ident),*], $call:tt) => {{
        let _ = $simd;
        $($crate::dsp::simd::dispatch!(@try $module, $module, $simd, $call);)*
        $crate::dsp::simd::dispatch!(@call scalar, $call)
    }};
    (@try avx512, $module:ident, $simd:ident, $call:tt) => {
        #[cfg(target_arch = "x86_64")]
        if $crate::dsp::simd::x86::is_wide($simd) {
            // SAFETY: the token proves that the CPU has AVX-512, and kernels ask for nothing else.
            return unsafe { $crate::dsp::simd::dispatch!(@call $module, $call) };
        }
    };
    (@try avx2, $module:ident, $simd:ident, $call:tt) => {
        #[cfg(target_arch = "x86_64")]
        $crate::dsp::simd::dispatch!(@if Avx2, $module, $simd, $call)
    };
    (@try neon, $module:ident, $simd:ident, $call:tt) => {
        #[cfg(target_arch = "aarch64")]
        $crate::dsp::simd::dispatch!(@if Neon, $module, $simd, $call)
    };
    (@if $tier:ident, $module:ident, $simd:ident, $call:tt) => {
        if $crate::dsp::simd::tier_of($simd) == $crate::dsp::Tier::$tier {
            // SAFETY: the token proves that the CPU has this tier, and kernels ask for nothing
            // else.
            return unsafe { $crate::dsp::simd::dispatch!(@call $module, $call) };
        }
    };
    (@call $module:ident, ($($call:tt)*)) => {
        $module::$($call)*
    };
}
pub(super) use dispatch;

#[inline(always)]
pub(super) fn tier_of<S: Simd>(_: S) -> Tier {
    S::TIER
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tier_named(name: &str) -> Tier {
        Cpu::at_most(name).unwrap().tier()
    }

    #[test]
    fn the_variable_lowers_the_tier_or_is_refused() {
        assert_eq!(tier_named("scalar"), Tier::Scalar);
        assert!(tier_named("AVX2") <= Tier::Avx2);
        assert_eq!(tier_named("avx512"), tier_named("avx2"));
        #[cfg(target_arch = "aarch64")]
        assert_eq!([tier_named("neon"), tier_named("")], [Tier::Neon; 2]);
        assert_eq!(tier_named(""), Cpu::all().last().unwrap().tier());
        assert!(matches!(Cpu::at_most("sse"), Err(Error::Setting(_))));
    }

    #[test]
    fn a_kernel_runs_its_own_tier_or_falls_back() {
        mod scalar {
            pub fn tier() -> super::Tier {
                super::Tier::Scalar
            }
        }
        #[cfg(target_arch = "x86_64")]
        mod avx2 {
            #[target_feature(enable = "avx2")]
            pub fn tier() -> super::Tier {
                super::Tier::Avx2
            }
        }
        #[cfg(target_arch = "aarch64")]
        mod neon {
            #[target_feature(enable = "neon")]
            pub fn tier() -> super::Tier {
                super::Tier::Neon
            }
        }
        fn ported(simd: impl Simd) -> Tier {
            dispatch!(simd, [avx2, neon], tier())
        }
        fn unported(simd: impl Simd) -> Tier {
            dispatch!(simd, [], tier())
        }
        for cpu in Cpu::all() {
            assert_eq!(crate::with_simd!(cpu, simd => ported(simd)), cpu.tier());
            assert_eq!(crate::with_simd!(cpu, simd => unported(simd)), Tier::Scalar);
        }
    }
}
