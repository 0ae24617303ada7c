//! The search patterns and the starting point that several methods share.

/// The four nearest positions.
pub const CROSS: [(i16, i16); 4] = [(0, -1), (-1, 0), (1, 0), (0, 1)];
/// The eight nearest positions.
pub const SQUARE: [(i16, i16); 8] =
    [(0, -1), (-1, 0), (1, 0), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1)];

/// The `in_picture` of a method that starts from the zero vector alone.
macro_rules! starts_from_zero {
    () => {
        #[inline(always)]
        pub(super) fn in_picture(
            _: impl $crate::dsp::Simd,
            probe: &mut Probe<'_, impl Block>,
            _: &$crate::motion::neighbours::Neighbours<'_>,
        ) -> $crate::motion::Match {
            search(probe, &[Vector::ZERO]);
            probe.found()
        }
    };
}
pub(super) use starts_from_zero;
