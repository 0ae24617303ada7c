//! Finds which macroblocks of an anchor later pictures will copy, so that they get more bits.
//!
//! An error in a block that is copied `n` times is seen `1 + n` times. Only anchors are searched;
//! the B frames between two of them are taken to copy as much as the later one does.

use std::collections::VecDeque;
use std::sync::Arc;

use super::gop::Group;
use super::residual::deviation;
use crate::dsp::Cpu;
use crate::motion::{Field, Method, Predictor, Range, Search};
use crate::picture::Frame;
use crate::{Workers, with_simd};

const RANGE: Range = Range { x: 255, y: 127 };
/// The approximate SAD of a macroblock's quantisation noise, for each unit of quantiser_scale.
const NOISE_SAD: f32 = 100.0;
/// The quantiser falls with this power of the times that a block is seen. Theory gives a half, but
/// the count is only an estimate.
const STRENGTH: f32 = 0.31;

/// A group, and how its anchor matches the anchor before.
#[derive(Debug)]
pub(crate) struct AnalysedGroup {
    pub group: Group,
    pub field: Option<Field>,
    /// The share of each macroblock that comes from its reference, from 0 to 1.
    copied: Vec<f32>,
}

pub(crate) struct LookAhead {
    /// The number of anchors to look ahead. At 0, groups pass through unanalysed.
    depth: usize,
    grid: (usize, usize),
    cpu: Cpu,
    pub queue: VecDeque<AnalysedGroup>,
    last_anchor: Option<Arc<Frame>>,
}

impl LookAhead {
    pub fn new(depth: usize, grid: (usize, usize), cpu: Cpu) -> Self {
        Self { depth, grid, cpu, queue: VecDeque::new(), last_anchor: None }
    }

    pub fn forget(&mut self) {
        self.last_anchor = None;
    }

    /// Analyses a group and queues it. `scale` is the recent quantiser_scale of P pictures.
    pub fn push(&mut self, group: Group, scale: f32, workers: &Workers) {
        let frame = Arc::clone(&group.anchor.frame);
        let reference =
            if self.depth > 0 { self.last_anchor.replace(Arc::clone(&frame)) } else { None };
        let is_predicted = !(group.anchor.key && group.b_inputs.is_empty() || group.anchor.cut);
        let Some(reference) = reference.filter(|_| is_predicted) else {
            return self.queue.push_back(AnalysedGroup { group, field: None, copied: Vec::new() });
        };
        let (columns, rows) = self.grid;
        let [current, reference] = [&frame, &reference]
            .map(|frame| frame.planes[0].view().cropped(16 * columns, 16 * rows));
        let search = Search {
            lambda: (scale / 2.0) as u32 + 1,
            predictor: Predictor::Left,
            previous: self.queue.back().and_then(|last| last.field.as_ref()),
            ..Search::new(Method::Epzs, RANGE)
        };
        let field = search.run(self.cpu, workers, current, reference);
        let noise = NOISE_SAD * scale;
        let mut copied = Vec::with_capacity(columns * rows);
        with_simd!(self.cpu, simd => {
            for (row, matches) in field.matches.chunks_exact(columns).enumerate() {
                for (column, found) in matches.iter().enumerate() {
                    let inter = found.sad as f32;
                    let intra = deviation(simd, current.at(16 * column, 16 * row)) as f32;
                    // A block is coded afresh as its change outgrows the noise, or its own detail.
                    let by_noise = 1.0 / (1.0 + (inter / noise).powi(2));
                    let by_detail = (1.0 - inter / (intra + 64.0)).max(0.0);
                    copied.push((by_noise + by_detail) / 2.0);
                }
            }
        });
        self.queue.push_back(AnalysedGroup { group, field: Some(field), copied });
    }

    /// Returns the first group, and what multiplies the quantiser in each macroblock of its anchor.
    pub fn pop(&mut self) -> Option<(AnalysedGroup, Option<Vec<f32>>)> {
        let factors = (self.depth > 0 && !self.queue.is_empty()).then(|| self.factors());
        self.queue.pop_front().map(|analysed| (analysed, factors))
    }

    fn factors(&self) -> Vec<f32> {
        let (columns, rows) = self.grid;
        let next_key = self.queue.iter().skip(1).position(|later| later.group.anchor.key);
        let reach = next_key.map_or(self.queue.len(), |position| position + 2).min(self.depth + 1);
        // How many times over each macroblock of the anchor in hand is seen again.
        let mut reuse = vec![0.0; columns * rows];
        for (position, analysed) in self.queue.iter().enumerate().take(reach).rev() {
            // Each B frame draws half on either anchor.
            let b_frames = analysed.group.b_inputs.len() as f32 / 2.0;
            for (reuse, copied) in reuse.iter_mut().zip(&analysed.copied) {
                *reuse += b_frames * copied;
            }
            if position == 0 {
                break;
            }
            let passed_on = if analysed.group.anchor.key { 0.0 } else { 1.0 };
            let mut earlier = vec![0.0; columns * rows];
            let matches =
                analysed.field.iter().flat_map(|field| field.matches.chunks_exact(columns));
            for (row, matches) in matches.enumerate() {
                for (column, found) in matches.iter().enumerate() {
                    let index = row * columns + column;
                    let amount =
                        analysed.copied[index] * (b_frames + passed_on * (1.0 + reuse[index]));
                    let x = (16 * column).wrapping_add_signed(found.vector.x.into());
                    spread(
                        &mut earlier,
                        columns,
                        x,
                        (16 * row).wrapping_add_signed(found.vector.y.into()),
                        amount,
                    );
                }
            }
            reuse = earlier;
        }
        reuse.iter().map(|reuse| (1.0 + reuse).powf(-STRENGTH)).collect()
    }
}

/// Shares `amount` among the macroblocks under the 16x16 block at `(x, y)`.
#[inline(always)]
fn spread(grid: &mut [f32], columns: usize, x: usize, y: usize, amount: f32) {
    let right = (x % 16) as f32 / 16.0;
    let lower = (y % 16) as f32 / 16.0;
    for (row, share) in [(y / 16, 1.0 - lower), (y.div_ceil(16), lower)] {
        grid[row * columns + x / 16] += amount * share * (1.0 - right);
        grid[row * columns + x.div_ceil(16)] += amount * share * right;
    }
}
