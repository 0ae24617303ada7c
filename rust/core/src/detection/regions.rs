//! Sets of blocks, and their groups: the blocks that touch at a side or a corner.

use std::ops::Range;

use super::grid::Grid;
use super::strip::STRIP;

/// The extent and the appearance of a group of blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Region {
    /// The left, top, right and bottom edges, in pixels.
    pub edges: [f32; 4],
    pub blocks: usize,
    /// How far its colour and texture have changed as light would not change them, from 0 to 1.
    pub novelty: f32,
    /// The share of its blocks that have changed their appearance in about the last half second.
    pub stirring: f32,
    /// How many times a second its blocks usually leave their background, as leaves and clocks do.
    pub restlessness: f32,
    /// The mean luma, Cb and Cr.
    pub colour: [f32; 3],
    /// Whether only a sensitivity above the default finds it.
    pub is_faint: bool,
    /// Whether it is clear enough for the chosen sensitivity. If not, it serves only for linking.
    pub is_reported: bool,
}

impl Region {
    pub const FIELDS: usize = 13;

    /// Returns the fields in their order, as numbers.
    pub fn row(&self) -> [f32; Self::FIELDS] {
        let Self { edges: [left, top, right, bottom], colour: [luma, cb, cr], .. } = *self;
        let Self { novelty, stirring, restlessness, .. } = *self;
        let blocks = self.blocks as f32;
        let [faint, reported] = [self.is_faint, self.is_reported].map(f32::from);
        [
            left,
            top,
            right,
            bottom,
            blocks,
            novelty,
            stirring,
            restlessness,
            luma,
            cb,
            cr,
            faint,
            reported,
        ]
    }
}

/// A set of blocks, with a byte for each strip.
#[derive(Clone, Debug)]
pub struct BlockSet {
    pub strips: Grid<u8>,
}

impl BlockSet {
    /// Returns an empty set for a picture of this many blocks across and down.
    pub fn new((width, height): (usize, usize)) -> Self {
        Self { strips: Grid::filled((width.div_ceil(STRIP), height), 0) }
    }

    /// Returns the blocks whose cells pass a test.
    pub fn of(grid: &Grid<u8>, is_in: impl Fn(u8) -> bool) -> Self {
        let mut set = Self::new(grid.size());
        for y in 0..grid.height {
            for x in (0..grid.width).filter(|&x| is_in(grid[(x, y)])) {
                set.insert(x, y);
            }
        }
        set
    }

    #[inline(always)]
    pub fn contains(&self, x: usize, y: usize) -> bool {
        self.strips[(x / STRIP, y)] >> (x % STRIP) & 1 != 0
    }

    #[inline(always)]
    pub fn insert(&mut self, x: usize, y: usize) {
        self.strips[(x / STRIP, y)] |= 1 << (x % STRIP);
    }

    pub fn insert_group(&mut self, group: &[Run]) {
        each_strip(group, |strip, bits| self.strips[strip] |= bits);
    }

    pub fn clear(&mut self) {
        self.strips.cells.fill(0);
    }
}

/// Blocks that follow each other in a row.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    /// The number of the first run of its group.
    group: u32,
    y: u16,
    start: u16,
    end: u16,
}

impl Run {
    #[inline(always)]
    pub fn y(&self) -> usize {
        self.y.into()
    }

    #[inline(always)]
    pub fn columns(&self) -> Range<usize> {
        self.start.into()..self.end.into()
    }
}

/// Finds the groups of a set. It keeps its memory from one set to the next.
#[derive(Clone, Debug, Default)]
pub struct Grouper {
    runs: Vec<Run>,
}

impl Grouper {
    /// Returns the runs of each group, from the top down.
    pub fn groups<'a>(&'a mut self, set: &BlockSet) -> impl Iterator<Item = &'a [Run]> + use<'a> {
        self.runs.clear();
        let mut above = 0;
        for y in 0..set.strips.height {
            let first = self.runs.len();
            self.add_runs(set.strips.row(y), y as u16);
            self.join_rows(above, first);
            above = first;
        }
        // A run's group is never a later run, so one pass leads every run to the first.
        for number in 0..self.runs.len() {
            self.runs[number].group = self.runs[self.runs[number].group as usize].group;
        }
        self.runs.sort_unstable_by_key(|run| {
            u64::from(run.group) << 32 | u64::from(run.y) << 16 | u64::from(run.start)
        });
        self.runs.chunk_by(|a, b| a.group == b.group)
    }

    fn add_runs(&mut self, row: &[u8], y: u16) {
        for (column, &byte) in row.iter().enumerate().filter(|&(_, &byte)| byte != 0) {
            let mut bits = u32::from(byte);
            while bits != 0 {
                let skipped = bits.trailing_zeros();
                let length = (bits >> skipped).trailing_ones();
                bits &= !0 << (skipped + length);
                let start = (STRIP * column) as u16 + skipped as u16;
                let end = start + length as u16;
                let group = self.runs.len() as u32;
                match self.runs.last_mut() {
                    Some(last) if last.y == y && last.end == start => last.end = end,
                    _ => self.runs.push(Run { group, y, start, end }),
                }
            }
        }
    }

    /// Joins the runs from `first` on to those from `above` up to `first` that they touch.
    fn join_rows(&mut self, mut above: usize, first: usize) {
        let mut below = first;
        while above < first && below < self.runs.len() {
            let (upper, lower) = (self.runs[above], self.runs[below]);
            if upper.start <= lower.end && lower.start <= upper.end {
                let (a, b) = (self.root(above), self.root(below));
                self.runs[a.max(b)].group = a.min(b) as u32;
            }
            if upper.end < lower.end {
                above += 1;
            } else {
                below += 1;
            }
        }
    }

    fn root(&mut self, mut number: usize) -> usize {
        while self.runs[number].group as usize != number {
            let parent = self.runs[number].group as usize;
            self.runs[number].group = self.runs[parent].group;
            number = parent;
        }
        number
    }
}

/// Calls `visit` with the column and the row of each block of a group.
#[inline(always)]
pub fn each_block(group: &[Run], mut visit: impl FnMut(usize, usize)) {
    for run in group {
        for x in run.columns() {
            visit(x, run.y());
        }
    }
}

/// Calls `visit` with the place of each strip that a run of a group lies in, and its blocks there.
#[inline(always)]
pub fn each_strip(group: &[Run], mut visit: impl FnMut((usize, usize), u8)) {
    for run in group {
        let Range { start: mut x, end } = run.columns();
        while x < end {
            let count = (end - x).min(STRIP - x % STRIP);
            visit((x / STRIP, run.y()), (((1u32 << count) - 1) << (x % STRIP)) as u8);
            x += count;
        }
    }
}

pub fn block_count(group: &[Run]) -> usize {
    group.iter().map(|run| run.columns().len()).sum()
}

/// Returns the left, top, right and bottom of a group, in blocks.
pub fn bounds(group: &[Run]) -> [usize; 4] {
    group.iter().fold([usize::MAX, usize::MAX, 0, 0], |[left, top, right, bottom], run| {
        let Range { start, end } = run.columns();
        [left.min(start), top.min(run.y()), right.max(end), bottom.max(run.y() + 1)]
    })
}

/// Returns the regions of a mask of blocks, of which only the extent is known.
pub fn regions_of(mask: &Grid<u8>) -> Vec<Region> {
    let set = BlockSet::of(mask, |cell| cell != 0);
    let region = |group: &[Run]| Region {
        edges: bounds(group).map(|blocks| 8.0 * blocks as f32),
        blocks: block_count(group),
        novelty: 1.0,
        stirring: 1.0,
        is_reported: true,
        ..Region::default()
    };
    Grouper::default().groups(&set).map(region).collect()
}
