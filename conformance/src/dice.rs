use std::ops::RangeInclusive;

/// A source of seeded choices, which uses the top bits of Knuth's 64-bit linear congruential
/// generator.
#[derive(Debug)]
pub struct Dice(u64);

impl Dice {
    pub fn new(name: &str) -> Self {
        Self(name.bytes().fold(262, |seed: u64, byte| seed.wrapping_mul(131) ^ u64::from(byte)))
    }

    /// Returns a number from 0 to `count - 1`.
    pub fn below(&mut self, count: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (((self.0 >> 32) * count as u64) >> 32) as usize
    }

    pub fn within(&mut self, range: RangeInclusive<i32>) -> i32 {
        range.start() + self.below((range.end() - range.start() + 1) as usize) as i32
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn flip(&mut self) -> bool {
        self.one_in(2)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Returns a number from 1 to `most`, with each number of binary digits as likely as any other.
    pub fn magnitude(&mut self, most: i32) -> i32 {
        let least = 1 << self.within(0..=most.ilog2() as i32);
        self.within(least..=most.min(2 * least - 1))
    }

    pub fn signed(&mut self, magnitude: i32) -> i32 {
        if self.flip() { -magnitude } else { magnitude }
    }
}
