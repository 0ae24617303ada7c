//! Chooses a block's levels for the least error plus lambda times bits.
//!
//! Each level may stay, drop by one, or go. A path is only worth keeping if it is cheaper than
//! every path that ends later, since a longer run never has a shorter code.

use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::scan::Scan;
use crate::mpeg2::syntax::level_bits;

#[derive(Clone, Copy, Default)]
struct Path {
    /// The path's cost, relative to leaving every level out.
    cost: i64,
    /// The place after its last level, which is also that level's index in `choices`.
    next: u8,
}

#[derive(Clone, Copy, Default)]
struct Choice {
    magnitude: i16,
    /// The `next` of the path that it extends.
    from: u8,
}

/// A block to be quantised. Coefficients are eight times the standard's.
pub(crate) struct Problem<'a> {
    pub coefficients: &'a Block,
    pub steps: &'a Block,
    pub scan: &'a Scan,
    /// Whether the codes are table B.15's.
    pub table_one: bool,
    pub lambda: i64,
}

/// The trellis search's scratch space.
pub(crate) struct Trellis {
    paths: [Path; 128],
    choices: [Choice; 128],
}

impl Trellis {
    pub fn new() -> Self {
        Self { paths: [Path::default(); _], choices: [Choice::default(); _] }
    }

    /// Rewrites the `levels` at `places`, and returns their cost against leaving them all out. It
    /// is 0 if they are all left out, else negative; the end of the block is not in it.
    #[inline(always)]
    pub fn solve<const INTRA: bool>(
        &mut self,
        problem: &Problem<'_>,
        levels: &mut Block,
        mut places: u64,
    ) -> i64 {
        let Problem { coefficients, steps, scan, table_one, lambda } = *problem;
        let start = u8::from(INTRA);
        self.paths[0] = Path { cost: 0, next: start };
        let mut count = 1;
        while places != 0 {
            let place = places.trailing_zeros() as usize;
            places &= places - 1;
            let slot = scan.slot(place);
            let wanted = i32::from(coefficients.0[slot]).abs();
            let step = i32::from(steps.0[slot]);
            let nearest = i32::from(std::mem::take(&mut levels.0[slot])).abs();
            let error_change = |magnitude: i32| {
                let value = 8 * (((2 * magnitude + i32::from(!INTRA)) * step) >> 5);
                i64::from(value * (value - 2 * wanted))
            };
            let lower = (nearest - 1).max(1);
            // A level of one at the first place takes a bit less.
            let saving = lambda * i64::from(!INTRA & (place == 0));
            let option = |size: i32| (size, error_change(size) - saving * i64::from(size == 1));
            let options = [option(nearest), option(lower)];
            // The low bits of a key say what was chosen, so that one comparison decides all.
            let mut least = i64::MAX;
            for path in &self.paths[..count] {
                for (index, (magnitude, error)) in (0..).zip(options) {
                    let run = place - usize::from(path.next);
                    let bits = level_bits(table_one, run, magnitude as usize);
                    let cost = path.cost + error + lambda * i64::from(bits);
                    least = least.min(cost << 8 | index << 7 | i64::from(path.next));
                }
            }
            let cost = least >> 8;
            let magnitude = if least & 128 == 0 { nearest } else { lower };
            self.choices[place + 1] =
                Choice { magnitude: magnitude as i16, from: least as u8 % 128 };
            while count > 0 && self.paths[(count - 1) % 128].cost > cost {
                count -= 1;
            }
            self.paths[count % 128] = Path { cost, next: place as u8 + 1 };
            count += 1;
        }
        let Path { cost, mut next } = self.paths[0];
        while next > start {
            let choice = self.choices[usize::from(next) % 128];
            let slot = scan.slot(usize::from(next) - 1);
            levels.0[slot] = choice.magnitude * coefficients.0[slot].signum();
            next = choice.from;
        }
        cost
    }
}
