//! The motion between each frame of a sequence and the one before it.

use super::subpixel::Refiner;
use super::{ActivityMap, Field, FineMatch, Grid, Method, Range, Search};
use crate::dsp::Cpu;
use crate::picture::{MAX_PIXELS, Plane, PlaneView};
use crate::{Error, Result, Workers, check_range, with_simd};

#[derive(Clone, Copy, Debug)]
pub struct EstimatorSettings {
    pub method: Method,
    /// The side of a block, from 4 to 32.
    pub block: usize,
    /// The largest magnitude of a vector on each axis, from 1 to 1023.
    pub search_range: usize,
    /// The steps to a pixel: 1, 2 or 4.
    pub subpixel: usize,
    pub threads: Option<usize>,
}

/// The motion of one frame's blocks, row by row.
#[derive(Clone, Debug, PartialEq)]
pub struct Estimate {
    pub grid: Grid,
    pub matches: Vec<FineMatch>,
    pub trials: u64,
}

/// Takes luma planes, and gives an [`Estimate`] for each but the first. `temporal-activity` works
/// on groups of four frames that share their ends, so it gives three at a time.
#[derive(Debug)]
pub struct Estimator {
    settings: EstimatorSettings,
    cpu: Cpu,
    workers: Workers,
    /// The last frame whose motion is known, then those that wait.
    frames: Vec<Plane>,
    spare: Vec<Plane>,
    previous: Option<Field>,
    pushed: u64,
}

impl Estimator {
    pub fn new(settings: EstimatorSettings) -> Result<Self> {
        check_block(settings.block)?;
        check_range("search_range", settings.search_range, 1..=1023)?;
        if ![1, 2, 4].contains(&settings.subpixel) {
            let given = settings.subpixel;
            return Err(Error::Setting(format!("subpixel is {given}, but must be 1, 2 or 4")));
        }
        Ok(Self {
            settings,
            cpu: Cpu::chosen()?,
            workers: Workers::new(settings.threads)?,
            frames: Vec::new(),
            spare: Vec::new(),
            previous: None,
            pushed: 0,
        })
    }

    /// Copies a plane, and returns the estimates that are ready. A plane that is refused changes
    /// nothing.
    pub fn push(&mut self, luma: PlaneView<'_>) -> Result<Vec<Estimate>> {
        check_frame(luma, self.pushed, self.frames.first().map(Plane::view))?;
        let mut copy = self.spare.pop().unwrap_or_else(|| Plane::new(luma.width(), luma.height()));
        copy.fill_from(luma);
        self.frames.push(copy);
        self.pushed += 1;
        let group = if self.settings.method == Method::TemporalActivity { 4 } else { 2 };
        Ok(if self.frames.len() == group { self.flush() } else { Vec::new() })
    }

    /// Returns the estimates of the frames that wait.
    pub fn flush(&mut self) -> Vec<Estimate> {
        let block = (self.settings.block, self.settings.block);
        let range = Range::square(self.settings.search_range as u16);
        let group = <&[Plane; 4]>::try_from(&self.frames[..]).ok();
        let activity =
            group.map(|group| ActivityMap::new(self.cpu, group.each_ref().map(Plane::view), block));
        let mut estimates = Vec::new();
        for pair in self.frames.windows(2) {
            let (reference, current) = (pair[0].view(), pair[1].view());
            let search = Search {
                block,
                previous: self.previous.as_ref(),
                activity: activity.as_ref(),
                overhang: true,
                ..Search::new(self.settings.method, range)
            };
            let field = search.run(self.cpu, &self.workers, current, reference);
            let grid = Grid { picture: (current.width(), current.height()), block };
            let precision = self.settings.subpixel as u8;
            let refiner = Refiner { current, reference, grid, range, precision };
            estimates.push(self.refine(&refiner, &field));
            self.previous = Some(field);
        }
        self.spare.extend(self.frames.drain(..estimates.len()));
        estimates
    }

    fn refine(&self, refiner: &Refiner<'_>, field: &Field) -> Estimate {
        let mut matches = vec![FineMatch::default(); field.matches.len()];
        let mut rows: Vec<_> = matches.chunks_mut(field.columns).zip(0..).map(|r| (r, 0)).collect();
        let refine_row = |((matches, row), trials): &mut ((&mut [FineMatch], usize), u64)| {
            with_simd!(self.cpu, simd => for (column, fine) in matches.iter_mut().enumerate() {
                let (found, scored) = refiner.refine(simd, (column, *row), field.at(column, *row));
                *fine = found;
                *trials += u64::from(scored);
            });
        };
        if refiner.precision == 1 {
            rows.iter_mut().for_each(refine_row);
        } else {
            self.workers.for_each(&mut rows, refine_row);
        }
        let trials = field.trials + rows.iter().map(|(_, trials)| trials).sum::<u64>();
        Estimate { grid: refiner.grid, matches, trials }
    }
}

/// Returns the activity of four frames in blocks of side `block`, with both checked.
pub fn temporal_activity(frames: [PlaneView<'_>; 4], block: usize) -> Result<ActivityMap> {
    check_block(block)?;
    for (frame, index) in frames.into_iter().zip(0..) {
        check_frame(frame, index, Some(frames[0]))?;
    }
    Ok(ActivityMap::new(Cpu::chosen()?, frames, (block, block)))
}

fn check_block(block: usize) -> Result<usize> {
    check_range("block", block, 4..=32)
}

fn check_frame(frame: PlaneView<'_>, index: u64, earlier: Option<PlaneView<'_>>) -> Result<()> {
    let (width, height) = (frame.width(), frame.height());
    let fault = |why: &str| format!("frame {index} is {width}x{height}, {why}");
    if width == 0 || height == 0 {
        return Err(Error::Malformed(fault("which is empty")));
    }
    if width * height > MAX_PIXELS {
        return Err(Error::Limit(fault(&format!("but the limit is {MAX_PIXELS} pixels"))));
    }
    match earlier.map(|earlier| (earlier.width(), earlier.height())) {
        Some(size) if size != (width, height) => {
            Err(Error::Malformed(fault(&format!("but those before are {}x{}", size.0, size.1))))
        }
        _ => Ok(()),
    }
}
