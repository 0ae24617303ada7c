//! Chooses a block's levels for the least error plus lambda times bits.
//!
//! Each level may stay, drop by one, or go. A full trellis would keep a path that ends at each earlier
//! level. This one keeps two, the cheapest and the latest. That is nearly as good, and needs no
//! branch that depends on the levels.

use std::hint::select_unpredictable;

use crate::dsp::mpeg2::Block;
use crate::dsp::mpeg2::scan::Scan;
use crate::mpeg2::syntax::level_bits;

/// A choice of which levels to keep, up to some place.
#[derive(Clone, Copy)]
struct Path {
    /// The path's cost, relative to leaving every level out.
    cost: i64,
    /// The place after its last level.
    next: usize,
    /// A mask of the places of its levels.
    kept: u64,
}

/// A block to be quantised. Coefficients are eight times the standard's.
pub(crate) struct Trellis<'a> {
    pub coefficients: &'a Block,
    pub steps: &'a Block,
    pub scan: &'a Scan,
    /// Whether the codes are table B.15's.
    pub table_one: bool,
    pub lambda: i64,
}

impl Trellis<'_> {
    /// Rewrites the `levels` at `places`, and returns their cost against leaving them all out. It
    /// is 0 if they are all left out, else negative; the end of the block is not in it.
    #[inline(always)]
    pub fn solve<const INTRA: bool>(&self, levels: &mut Block, places: u64) -> i64 {
        let Self { coefficients, steps, scan, table_one, lambda } = *self;
        let mut cheapest = Path { cost: 0, next: usize::from(INTRA), kept: 0 };
        let mut latest = cheapest;
        for place in set_bits(places) {
            let slot = scan.slot(place);
            let wanted = i32::from(coefficients.0[slot]).abs();
            let step = i32::from(steps.0[slot]);
            // A level of one at the first place takes a bit less.
            let saving = lambda * i64::from(!INTRA & (place == 0));
            let error_change = |magnitude: i32| {
                let value = 8 * (((2 * magnitude + i32::from(!INTRA)) * step) >> 5);
                i64::from(value * (value - 2 * wanted)) - saving * i64::from(magnitude == 1)
            };
            let nearest = i32::from(levels.0[slot]).abs();
            let lower = (nearest - 1).max(1);
            let cost_after = |path: Path, magnitude: i32| {
                let bits = level_bits(table_one, place - path.next, magnitude as usize);
                path.cost + error_change(magnitude) + lambda * i64::from(bits)
            };
            // The two low bits say what was chosen, so that the least key decides all.
            let key = (cost_after(latest, nearest) << 2)
                .min(cost_after(latest, lower) << 2 | 1)
                .min(cost_after(cheapest, nearest) << 2 | 2)
                .min(cost_after(cheapest, lower) << 2 | 3);
            let magnitude = select_unpredictable(key & 1 == 0, nearest, lower) as i16;
            levels.0[slot] = select_unpredictable(levels.0[slot] < 0, -magnitude, magnitude);
            let kept = select_unpredictable(key & 2 == 0, latest.kept, cheapest.kept);
            latest = Path { cost: key >> 2, next: place + 1, kept: kept | 1 << place };
            let is_cheaper = latest.cost < cheapest.cost;
            cheapest.cost = select_unpredictable(is_cheaper, latest.cost, cheapest.cost);
            cheapest.next = select_unpredictable(is_cheaper, latest.next, cheapest.next);
            cheapest.kept = select_unpredictable(is_cheaper, latest.kept, cheapest.kept);
        }
        for place in set_bits(places & !cheapest.kept) {
            levels.0[scan.slot(place)] = 0;
        }
        cheapest.cost
    }
}

#[inline(always)]
fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        place
    })
}
