//! The size-variable block matching of Jang, Kim, Kim and Choi. It seeks the true motion rather
//! than the least difference: a block grows until one position stands out.

use std::cell::Cell;

use super::patterns::SQUARE;
use crate::dsp::Simd;
use crate::motion::neighbours::Neighbours;
use crate::motion::overlap::{Overlap, scaled_sad};
use crate::motion::{AnyBlock, Block, Bounds, Match, Probe, Range, Vector};
use crate::picture::PlaneView;

/// The range around a previous vector that is trusted fully: an area of 5x5.
const MIN_RANGE: u16 = 2;
/// This is the paper's K2: how fast confidence falls as a vector departs from its neighbours.
const DISTRUST: f32 = 0.1;
/// The pixels that one growth adds on each side.
const MARGIN_STEP: u8 = 4;
/// A block grows by at most this on each side.
const LARGEST_MARGIN: u8 = 8;
/// The peakness, in per cent of similarity, above which a block is large enough.
const DISTINCT: f32 = 2.0;
/// A fall in peakness by less than this is noise, and does not end the growth.
const WAVER: f32 = 0.2;
/// One position in this many is scored again with a larger block.
const KEPT_ONE_IN: usize = 5;

/// A position in the running.
#[derive(Clone, Copy)]
struct Position {
    /// The sum over the block's sizes so far, each scaled to the smallest one's area. So the
    /// samples of the block itself weigh more than those around it.
    cost: u32,
    vector: Vector,
}

thread_local! {
    static POSITIONS: Cell<Vec<Position>> = const { Cell::new(Vec::new()) };
}

/// Searches `area`, and gives the match; the probe only counts the trials. `current` is the
/// picture of the block, which has the same place there as in the probe's reference. `area` may
/// take up to half of the block out of the picture.
#[inline(always)]
pub fn search(
    simd: impl Simd,
    probe: &mut Probe<'_, impl Block>,
    area: Bounds,
    current: PlaneView<'_>,
) -> Match {
    let mut positions = POSITIONS.take();
    let scorer = Scorer { simd, probe, current };
    scorer.score_area(area, &mut positions);
    let mut trials = positions.len();
    let middle = (area.least + area.most).scaled(1, 2);
    // By cost, then by distance from the middle of the area, then in reading order.
    let rank = |position: &Position| {
        let offset = position.vector - middle;
        let distance = u64::from(offset.x.unsigned_abs() + offset.y.unsigned_abs());
        let place = position.vector - area.least;
        u64::from(position.cost) << 39 | distance << 26 | (place.y as u64) << 13 | place.x as u64
    };
    let kept = trials.div_ceil(KEPT_ONE_IN);
    positions.select_nth_unstable_by_key(kept - 1, rank);
    positions.truncate(kept);

    let (mut margin, mut last_peakness) = (0, f32::MIN);
    let vector = loop {
        let best = *positions.iter().min_by_key(|&at| rank(at)).expect("no area is empty");
        if margin == LARGEST_MARGIN {
            break best.vector;
        }
        let own = scorer.sad(best.vector, margin);
        let mut runner_up = u32::MAX;
        for (x, y) in SQUARE {
            let vector = best.vector + Vector::new(x, y);
            if area.contains(vector) {
                runner_up = runner_up.min(scorer.sad(vector, margin));
                trials += usize::from(margin > 0);
            }
        }
        let peakness = (runner_up as f32 - own as f32) * 100.0 / (255 * probe.area()) as f32;
        if peakness > DISTINCT || peakness < last_peakness - WAVER {
            break best.vector;
        }
        margin += MARGIN_STEP;
        last_peakness = peakness;
        for Position { cost, vector } in &mut positions {
            *cost += scorer.sad(*vector, margin) + probe.penalty(*vector);
        }
        trials += kept;
    };
    POSITIONS.set(positions);
    let found = Match { vector, sad: scorer.sad(vector, 0), margin };
    probe.count_trials(trials as u32);
    found
}

struct Scorer<'a, S, B> {
    simd: S,
    probe: &'a Probe<'a, B>,
    current: PlaneView<'a>,
}

impl<S: Simd, B: Block> Scorer<'_, S, B> {
    #[inline(always)]
    fn score_area(&self, area: Bounds, positions: &mut Vec<Position>) {
        positions.clear();
        let mut add = |vector, sad: u32| {
            positions.push(Position { cost: sad + self.probe.penalty(vector), vector });
        };
        for y in area.least.y..=area.most.y {
            let mut x = area.least.x;
            while x <= area.most.x {
                let vector = Vector::new(x, y);
                if let Some(sads) = self.probe.sads_along(vector, u32::MAX) {
                    (x..=area.most.x).zip(sads).for_each(|(x, sad)| add(Vector::new(x, y), sad));
                    x += 8;
                } else {
                    add(vector, self.sad(vector, 0));
                    x += 1;
                }
            }
        }
    }

    /// Returns the SAD of the grown block, as far as that is inside both pictures, scaled to the
    /// block's own area.
    #[inline(always)]
    fn sad(&self, vector: Vector, margin: u8) -> u32 {
        let corner = self.probe.corner();
        let size = self.probe.size();
        let x = Overlap::new(corner.0, size.0, margin, vector.x.into(), self.current.width());
        let y = Overlap::new(corner.1, size.1, margin, vector.y.into(), self.current.height());
        let block = AnyBlock::new(self.simd, self.current.at(x.start, y.start), x.length, y.length);
        let sad = block.sad(self.probe.reference().at(x.moved, y.moved));
        scaled_sad(sad, x.length * y.length, size.0 * size.1)
    }
}

/// Returns how well the block's previous vector agreed with those around it, from 0 to 1.
fn confidence(own: Vector, around: &Neighbours<'_>) -> f32 {
    let others = SQUARE.iter().filter_map(|&(x, y)| around.before(x.into(), y.into()));
    let vectors = others.map(|found| found.vector).chain([own]);
    let points = vectors.map(|vector| (f32::from(vector.x), f32::from(vector.y)));
    let count = points.clone().count() as f32;
    let sum = points.clone().fold((0.0, 0.0), |sum, (x, y)| (sum.0 + x, sum.1 + y));
    let squared = |(x, y): (f32, f32)| {
        let (x, y) = (x - sum.0 / count, y - sum.1 / count);
        x * x + y * y
    };
    let variance = points.map(squared).sum::<f32>() / count;
    let departure = squared((own.x.into(), own.y.into()));
    1.0 / (1.0 + DISTRUST * if variance > 0.0 { departure / variance } else { 0.0 })
}

#[inline(always)]
pub(super) fn in_picture(
    simd: impl Simd,
    probe: &mut Probe<'_, impl Block>,
    around: &Neighbours<'_>,
) -> Match {
    let (mut whole, range) = (probe.bounds(), probe.range());
    if around.overhang {
        let half = Vector::new(probe.size().0 as i16 / 2, probe.size().1 as i16 / 2);
        let widened = Bounds { least: whole.least - half, most: whole.most + half };
        whole = widened.around(Vector::ZERO, range);
    }
    let mut area = around.before(0, 0).map_or(whole, |before| {
        let doubt = 1.0 - confidence(before.vector, around);
        let reach = |range: u16| {
            MIN_RANGE + (doubt * f32::from(range.saturating_sub(MIN_RANGE)) + 0.5) as u16
        };
        whole.around(whole.clamp(before.vector), Range { x: reach(range.x), y: reach(range.y) })
    });
    loop {
        let found = search(simd, probe, area, around.current);
        // A match on the rim of the area means that the motion has changed more than it allows.
        let near = whole.around(found.vector, Range::square(1));
        if area.contains(near.least) && area.contains(near.most) {
            return found;
        }
        area = whole;
    }
}
