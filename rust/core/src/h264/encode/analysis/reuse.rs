//! The fast path of Jang and Kim, "Adaptive Intra Fast Algorithm of H.264 for Video Surveillance":
//! a macroblock whose source has barely changed keeps its block size and modes.

use crate::dsp::Cpu;
use crate::dsp::distortion::sad16;
use crate::h264::encode::macroblock::{IntraModes, MacroblockInfo, MacroblockKind};
use crate::h264::encode::settings::Reuse;
use crate::picture::{Plane, PlaneView};
use crate::with_simd;

/// A scene in which this share of the macroblocks moves is busy. Its threshold is one level a sample.
const BUSY_SHARE: f64 = 0.2;
const BUSY_THRESHOLD: u32 = 256;

/// The modes that each macroblock may reuse.
#[derive(Debug)]
pub struct ModeCache {
    settings: Reuse,
    columns: usize,
    modes: Vec<Option<IntraModes>>,
    /// The source luma of the latest IDR picture, and that of the one before.
    lumas: [Plane; 2],
    changes: Vec<u32>,
    /// The paper's A: the mean of `changes` one IDR picture earlier.
    mean_change: Option<f64>,
    pictures: usize,
}

impl ModeCache {
    pub fn new(settings: Reuse, (columns, rows): (usize, usize)) -> Self {
        let (modes, changes) = (vec![None; columns * rows], vec![0; columns * rows]);
        let lumas = [(); 2].map(|()| Plane::new(16 * columns, 16 * rows));
        Self { settings, columns, modes, lumas, changes, mean_change: None, pictures: 0 }
    }

    pub fn modes(&self) -> &[Option<IntraModes>] {
        &self.modes
    }

    /// Forgets the modes of the macroblocks that have changed, and of those whose turn it is.
    pub fn compare(&mut self, cpu: Cpu, luma: PlaneView<'_>) {
        self.lumas.swap(0, 1);
        self.lumas[0].fill_from(luma);
        self.pictures += 1;
        if self.pictures == 1 {
            return;
        }
        let [current, previous] = self.lumas.each_ref().map(Plane::view);
        with_simd!(cpu, simd => {
            for (row, changes) in self.changes.chunks_mut(self.columns).enumerate() {
                for (column, change) in changes.iter_mut().enumerate() {
                    let (x, y) = (16 * column, 16 * row);
                    *change = sad16::<16>(simd, previous.at(x, y), current.at(x, y));
                }
            }
        });
        let sum: u64 = self.changes.iter().map(|&change| u64::from(change)).sum();
        let mean = sum as f64 / self.changes.len() as f64;
        let mean = self.mean_change.replace(mean).unwrap_or(mean);
        let threshold = self.settings.threshold(mean, self.moving_share());
        for (modes, &change) in self.modes.iter_mut().zip(&self.changes) {
            // Equality passes, because a noiseless still scene has a threshold of 0.
            if change > threshold {
                *modes = None;
            }
        }
        // Slow change never passes the threshold. Taking turns spreads the searches over time.
        let period = self.settings.max_age as usize;
        let first = period - 1 - self.pictures % period;
        self.modes.iter_mut().skip(first).step_by(period).for_each(|modes| *modes = None);
    }

    /// Returns the share of the macroblocks whose change stands out from the picture's noise.
    fn moving_share(&self) -> f64 {
        // A sample of the picture gives its median well enough.
        let mut sample: Vec<u32> =
            self.changes.iter().copied().step_by(1 + self.changes.len() / 128).collect();
        let middle = sample.len() / 2;
        let limit = 2 * (*sample.select_nth_unstable(middle).1 + BUSY_THRESHOLD);
        self.changes.iter().filter(|&&change| change > limit).count() as f64
            / self.changes.len() as f64
    }

    /// Stores the modes of an I picture. Returns how many of its macroblocks had reused theirs.
    pub fn learn(&mut self, infos: &[MacroblockInfo]) -> u64 {
        let mut reused = 0;
        for (modes, info) in self.modes.iter_mut().zip(infos) {
            reused += u64::from(modes.is_some());
            if let MacroblockKind::Intra(chosen) = info.kind {
                modes.get_or_insert(chosen);
            }
        }
        reused
    }
}

impl Reuse {
    /// Returns the paper's K, lowered as the scene gets busy. There, A measures the motion and no
    /// longer the noise, so K would let macroblocks pass whose content has moved.
    fn threshold(&self, mean_change: f64, moving_share: f64) -> u32 {
        let (factor, busyness) = if mean_change <= self.k1 {
            (self.alpha, (moving_share / BUSY_SHARE).min(1.0).powi(2))
        } else {
            (self.beta, 1.0)
        };
        let threshold = factor * mean_change;
        (threshold - busyness * (threshold - f64::from(BUSY_THRESHOLD)).max(0.0)) as u32
    }
}
