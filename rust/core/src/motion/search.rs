//! Runs a method over every block of a picture.

use super::methods::{Job, Strategy};
use super::neighbours::{Neighbours, vector_of};
use super::{
    Activity, ActivityMap, AnyBlock, Block, Block16, Field, Grid, Match, Method, Probe, Range,
    Vector,
};
use crate::dsp::{Cpu, Simd};
use crate::picture::PlaneView;
use crate::{Workers, with_simd};

/// A thread takes this many rows of blocks at a time, and sees no row above them. It is fixed, so
/// that results do not depend on the number of threads.
const BAND_ROWS: usize = 9;

/// What a vector's bits are counted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Predictor {
    /// The vector before it in the row, as in MPEG-2.
    Left,
    /// The median of those to the left, above and above right, as in H.264.
    Median,
}

/// The settings of a whole-pixel search over one picture.
#[derive(Clone, Copy, Debug)]
pub struct Search<'a> {
    pub method: Method,
    /// The width and the height, each from 1 to 64. 16x16 and 16x8 are the fastest.
    pub block: (usize, usize),
    pub range: Range,
    /// The SAD that one bit of a vector is worth.
    pub lambda: u32,
    pub predictor: Predictor,
    /// The field of an earlier picture, [scaled](Field::scaled) to this one's distance. It is
    /// ignored if its grid differs.
    pub previous: Option<&'a Field>,
    /// The map that `temporal-activity` uses. Without one of this grid, the two pictures stand for
    /// the low bands of four frames.
    pub activity: Option<&'a ActivityMap>,
    /// Lets `variable-block` follow a block until half of it has left the picture. Its SAD is then
    /// that of the rest, scaled up.
    pub overhang: bool,
}

struct Band<'a> {
    first_row: usize,
    matches: &'a mut [Match],
    trials: u64,
}

/// A search, with all that its bands share.
struct Sweep<'a> {
    search: Search<'a>,
    cpu: Cpu,
    current: PlaneView<'a>,
    reference: PlaneView<'a>,
    grid: Grid,
    activity: &'a [Activity],
}

impl Search<'_> {
    /// Makes a search of 16x16 blocks, by SAD alone, that knows nothing of earlier pictures.
    pub fn new(method: Method, range: Range) -> Self {
        Self {
            method,
            block: (16, 16),
            range,
            lambda: 0,
            predictor: Predictor::Median,
            previous: None,
            activity: None,
            overhang: false,
        }
    }

    /// Finds each block of `current` in `reference`, wholly inside it unless `overhang` is set.
    /// Panics if their sizes differ.
    pub fn run(
        &self,
        cpu: Cpu,
        workers: &Workers,
        current: PlaneView<'_>,
        reference: PlaneView<'_>,
    ) -> Field {
        let picture = (current.width(), current.height());
        assert_eq!(picture, (reference.width(), reference.height()));
        assert!((1..=64).contains(&self.block.0) && (1..=64).contains(&self.block.1));
        let grid = Grid { picture, block: self.block };
        let (columns, rows) = (grid.columns(), grid.rows());

        let own_map;
        let activity = match self.activity.filter(|map| map.grid == grid) {
            _ if self.method != Method::TemporalActivity => &[][..],
            Some(map) => &map.blocks,
            None => {
                let frames = [reference, reference, current, current];
                own_map = ActivityMap::new(cpu, frames, self.block);
                &own_map.blocks
            }
        };
        let previous = self.previous.filter(|field| (field.columns, field.rows) == (columns, rows));
        let search = Search { previous, ..*self };
        let sweep = Sweep { search, cpu, current, reference, grid, activity };

        let mut matches = vec![Match::default(); columns * rows];
        let mut bands: Vec<_> = (matches.chunks_mut(BAND_ROWS * columns.max(1)).enumerate())
            .map(|(index, matches)| Band { first_row: index * BAND_ROWS, matches, trials: 0 })
            .collect();
        workers.for_each(&mut bands, |band| self.method.run((&sweep, band)));
        let trials = bands.iter().map(|band| band.trials).sum();
        Field { columns, rows, matches, trials }
    }
}

impl Job for (&Sweep<'_>, &mut Band<'_>) {
    fn run(self, strategy: impl Strategy) {
        let (sweep, band) = self;
        with_simd!(sweep.cpu, simd => sweep.band(simd, strategy, band));
    }
}

impl Sweep<'_> {
    #[inline(always)]
    fn band<S: Simd>(&self, simd: S, strategy: impl Strategy, band: &mut Band<'_>) {
        let columns = self.grid.columns();
        let mut row_above: &[Match] = &[];
        for (row, matches) in (band.first_row..).zip(band.matches.chunks_exact_mut(columns)) {
            let backwards = self.search.method.meanders() && row % 2 == 1;
            let mut around = Neighbours {
                current: self.current,
                column: 0,
                row,
                beside: None,
                row_above,
                previous: self.search.previous,
                overhang: self.search.overhang,
                activity: self.activity.get(row * columns..).unwrap_or_default(),
            };
            for step in 0..columns {
                around.column = if backwards { columns - 1 - step } else { step };
                let (corner, (width, height)) = self.grid.place(around.column, row);
                let source = self.current.at(corner.0, corner.1);
                let how = (simd, strategy);
                let (found, trials) = match (width, height) {
                    (16, 16) => self.one(how, Block16::<S, 16>::new(simd, source), corner, &around),
                    (16, 8) => self.one(how, Block16::<S, 8>::new(simd, source), corner, &around),
                    _ => self.one(how, AnyBlock::new(simd, source, width, height), corner, &around),
                };
                matches[around.column] = found;
                around.beside = Some(found);
                band.trials += u64::from(trials);
            }
            row_above = matches;
        }
    }

    #[inline(always)]
    fn one(
        &self,
        (simd, strategy): (impl Simd, impl Strategy),
        block: impl Block,
        corner: (usize, usize),
        around: &Neighbours<'_>,
    ) -> (Match, u32) {
        let beside = vector_of(around.beside);
        let predicted = match (self.search.predictor, around.above(0)) {
            (Predictor::Median, Some(above)) => {
                let ahead = around.above(1).or(around.above(-1));
                Vector::median(beside, above.vector, vector_of(ahead))
            }
            _ => beside,
        };
        let mut probe = Probe::new(
            block,
            self.reference,
            corner,
            self.search.range,
            predicted,
            self.search.lambda,
        );
        let found = strategy.find(simd, &mut probe, around);
        (found, probe.trials())
    }
}
