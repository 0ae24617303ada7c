//! Limits on a search, and the adaptive search range of Kim, Choi and Park.

use super::Vector;

/// The largest magnitude of a vector on each axis, in pixels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub x: u16,
    pub y: u16,
}

impl Range {
    /// No search goes further, whatever it is asked.
    pub const MAX: Self = Self::square(2048);

    #[inline(always)]
    pub const fn square(reach: u16) -> Self {
        Self { x: reach, y: reach }
    }

    /// Returns the lesser on each axis.
    #[inline(always)]
    pub fn limited(self, limit: Self) -> Self {
        Self { x: self.x.min(limit.x), y: self.y.min(limit.y) }
    }
}

/// The vectors from `least` to `most` on each axis, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub least: Vector,
    pub most: Vector,
}

impl Bounds {
    /// Returns the vectors within `range` of `centre`, which is inside the bounds.
    #[inline(always)]
    pub fn around(self, centre: Vector, range: Range) -> Self {
        let range = range.limited(Range::MAX);
        let reach = Vector::new(range.x as i16, range.y as i16);
        Self { least: self.clamp(centre - reach), most: self.clamp(centre + reach) }
    }

    #[inline(always)]
    pub fn contains(self, vector: Vector) -> bool {
        let offset = vector - self.least;
        let span = self.most - self.least;
        (offset.x as u16 <= span.x as u16) & (offset.y as u16 <= span.y as u16)
    }

    #[inline(always)]
    pub fn clamp(self, vector: Vector) -> Vector {
        Vector::new(
            vector.x.max(self.least.x).min(self.most.x),
            vector.y.max(self.least.y).min(self.most.y),
        )
    }

    /// Returns the number of vectors across and down.
    #[inline(always)]
    pub fn size(self) -> (usize, usize) {
        let span = self.most - self.least;
        (span.x as usize + 1, span.y as usize + 1)
    }
}

/// Returns the range for a picture `next_distance` frames from its reference, from the `vectors` of
/// one that was `distance` away: their mean magnitude plus twice its mean absolute deviation,
/// scaled and rounded up.
pub fn adaptive_range(
    vectors: impl IntoIterator<Item = Vector, IntoIter: Clone>,
    distance: u32,
    next_distance: u32,
) -> Range {
    let vectors = vectors.into_iter();
    let axis = |part: fn(Vector) -> i16| {
        let magnitudes = vectors.clone().map(|vector| u64::from(part(vector).unsigned_abs()));
        let (count, sum) = magnitudes.clone().fold((0, 0), |(n, sum), size| (n + 1, sum + size));
        // Both terms are held times the count squared, so that nothing is rounded early.
        let deviations: u64 = magnitudes.map(|size| (size * count).abs_diff(sum)).sum();
        let reach = u128::from(sum * count + 2 * deviations) * u128::from(next_distance);
        let divisor = u128::from(count * count) * u128::from(distance);
        reach.div_ceil(divisor.max(1)).min(Range::MAX.x.into()) as u16
    };
    Range { x: axis(|vector| vector.x), y: axis(|vector| vector.y) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_is_the_mean_plus_twice_the_deviation_scaled_by_distance() {
        // Across, magnitudes 2, 4, 6 and 12 have a mean of 6 and a deviation of 3.
        let vectors = [(2, 1), (-4, -1), (6, 1), (-12, 1)].map(|(x, y)| Vector::new(x, y));
        assert_eq!(adaptive_range(vectors, 1, 1), Range { x: 12, y: 1 });
        assert_eq!(adaptive_range(vectors, 3, 2), Range { x: 8, y: 1 });
        assert_eq!(adaptive_range(vectors, 1, 1000), Range { x: 2048, y: 1000 });
        assert_eq!(adaptive_range([], 1, 3), Range::square(0));
    }
}
