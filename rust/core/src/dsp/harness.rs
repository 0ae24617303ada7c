//! Tests kernels against their scalar twins, on random and worst-case input.
//!
//! A test says how to call its kernels once, and `compare_tiers!` runs that on every tier:
//!
//! ```text
//! compare_tiers!(200, |simd, input| {
//!     let source = input.plane(17, 17);
//!     let mut target = input.plane(16, 16);
//!     predict(simd, source.window(), input.flag(), target.window_mut());
//!     target
//! });
//! ```

use std::array::from_fn;
use std::fmt::Debug;
use std::ops::RangeInclusive;

use bytemuck::Pod;

use super::Cpu;
use crate::picture::{Window, WindowMut};
use crate::random::Random;

/// Evaluates `$body` for `$cases` seeded inputs on every tier, and panics unless each result equals
/// the scalar one. The body gives all that its kernels wrote or returned, as any
/// `Debug + PartialEq`.
macro_rules! compare_tiers {
    ($cases:expr, |$simd:ident, $input:ident| $body:expr) => {
        $crate::dsp::harness::compare($cases, |cpu, $input| $crate::with_simd!(cpu, $simd => $body))
    };
}
pub(super) use compare_tiers;

/// Does what `compare_tiers!` does, and then again with AVX-512 where the CPU has it.
macro_rules! compare_tiers_and_widths {
    ($cases:expr, |$simd:ident, $input:ident| $body:expr) => {
        $crate::dsp::harness::compare_tiers!($cases, |$simd, $input| $body);
        $crate::dsp::harness::compare_tiers!($cases, |$simd, $input| {
            $crate::dsp::with_wide_simd!($simd => $body)
        })
    };
}
pub(super) use compare_tiers_and_widths;

#[track_caller]
pub fn compare<R: Debug + PartialEq>(cases: usize, mut run: impl FnMut(Cpu, &mut Input) -> R) {
    let tiers = Cpu::all();
    for case in 0..cases {
        let expected = run(tiers[0], &mut Input::new(case));
        for &cpu in &tiers[1..] {
            let actual = run(cpu, &mut Input::new(case));
            assert_eq!(actual, expected, "{:?} differs from its twin in case {case}", cpu.tier());
        }
    }
}

/// The kind of values in one case.
#[derive(Clone, Copy, PartialEq)]
enum Pattern {
    /// Values are spread evenly over their range.
    Uniform,
    /// Each value is at either end of its range.
    Extremes,
    /// Each array is all at one end of its range, which gives the largest sums and differences.
    Flat,
    /// The ends alternate in stripes or checks, which give the largest outputs of filters and
    /// transforms.
    Periodic,
}

/// The source of one case's arguments. Every tier draws the same values from it.
pub struct Input {
    /// The number of the case, from 0, for a test that steps through sizes or modes.
    pub case: usize,
    pattern: Pattern,
    random: Random,
}

impl Input {
    pub fn new(case: usize) -> Self {
        let mut random = Random(case as u64);
        // The pattern is drawn, so that it is independent of whatever a test derives from `case`.
        let pattern = match random.within(0..=7) {
            0..=2 => Pattern::Uniform,
            3..=4 => Pattern::Extremes,
            5 => Pattern::Flat,
            _ => Pattern::Periodic,
        };
        Self { case, pattern, random }
    }

    /// Draws a parameter. Each end of the range comes up at least once in ten draws.
    pub fn within(&mut self, range: RangeInclusive<i32>) -> i32 {
        match self.random.within(0..=9) {
            0 => *range.start(),
            1 => *range.end(),
            _ => self.random.within(range),
        }
    }

    pub fn flag(&mut self) -> bool {
        self.random.within(0..=1) == 1
    }

    /// Draws coefficients or levels.
    pub fn words<const COUNT: usize>(&mut self, range: RangeInclusive<i32>) -> [i16; COUNT] {
        let values = self.values(COUNT, COUNT.isqrt(), range);
        from_fn(|index| values[index] as i16)
    }

    /// Draws an array of samples of any shape, such as a `Block4x4`.
    pub fn samples<T: Pod>(&mut self) -> T {
        let row_length = if size_of::<T>() > 64 { 16 } else { size_of::<T>().isqrt() };
        let values = self.values(size_of::<T>(), row_length, 0..=255);
        let samples: Vec<u8> = values.into_iter().map(|value| value as u8).collect();
        bytemuck::pod_read_unaligned(&samples)
    }

    /// Draws a block of samples with a stride of its own.
    pub fn plane(&mut self, width: usize, height: usize) -> TestPlane {
        self.plane_within(width, height, 0..=255)
    }

    /// Draws a block whose samples are close to each other, as a deblocking filter needs to act.
    pub fn smooth_plane(&mut self, width: usize, height: usize) -> TestPlane {
        let level = self.within(0..=255);
        let spread = 1 << self.random.within(0..=6);
        self.plane_within(width, height, (level - spread).max(0)..=(level + spread).min(255))
    }

    fn plane_within(
        &mut self,
        width: usize,
        height: usize,
        range: RangeInclusive<i32>,
    ) -> TestPlane {
        let stride = width + self.random.within(0..=9) as usize;
        let values = self.values((height - 1) * stride + width, stride, range);
        TestPlane { samples: values.into_iter().map(|value| value as u8).collect(), stride }
    }

    /// Draws `count` values in the case's pattern, in rows of `stride`.
    fn values(&mut self, count: usize, stride: usize, range: RangeInclusive<i32>) -> Vec<i32> {
        let end = |is_high: bool| if is_high { *range.end() } else { *range.start() };
        match self.pattern {
            Pattern::Uniform => (0..count).map(|_| self.random.within(range.clone())).collect(),
            Pattern::Extremes => (0..count).map(|_| end(self.flag())).collect(),
            Pattern::Flat => vec![end(self.flag()); count],
            Pattern::Periodic => {
                let across = self.square_wave();
                let down = self.square_wave();
                (0..count).map(|i| end(across(i % stride) != down(i / stride))).collect()
            }
        }
    }

    /// Draws a sequence of bits that repeats. A period of 3 can match the signs of H.264's six-tap
    /// filter, and periods of 2, 4 and 8 those of the transforms' basis functions.
    fn square_wave(&mut self) -> impl Fn(usize) -> bool + use<> {
        let period = [2, 3, 4, 8][self.random.within(0..=3) as usize];
        let bits = self.random.within(0..=255);
        move |position| bits >> (position % period) & 1 == 1
    }
}

/// A block of samples in a buffer that ends with the block's last sample.
///
/// A kernel that asks for more than the block panics. One that writes between the rows differs from
/// its twin, since those samples are compared too.
#[derive(Clone, Debug, PartialEq)]
pub struct TestPlane {
    samples: Vec<u8>,
    stride: usize,
}

impl TestPlane {
    pub fn window(&self) -> Window<'_> {
        Window::new(&self.samples, self.stride)
    }

    pub fn window_mut(&mut self) -> WindowMut<'_> {
        WindowMut::new(&mut self.samples, self.stride)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::tier_of;

    #[test]
    fn a_tier_that_differs_is_caught() {
        let outcome = std::panic::catch_unwind(|| compare_tiers!(1, |simd, _input| tier_of(simd)));
        assert_eq!(outcome.is_err(), Cpu::all().len() > 1);
    }

    #[test]
    fn two_hundred_cases_hold_the_largest_differences() {
        let pairs: Vec<[[u8; 256]; 2]> =
            (0..200).map(Input::new).map(|mut input| [input.samples(), input.samples()]).collect();
        assert!(pairs.contains(&[[0; 256], [255; 256]]));
        assert!(pairs.contains(&[[255; 256], [0; 256]]));
    }
}
