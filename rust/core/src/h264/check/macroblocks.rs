//! The limits on macroblocks that parsing does not depend on: vectors, sizes and weights.
//!
//! One quick pass sums up each row. Only a row whose summary is suspect is looked at
//! macroblock by macroblock, so a sound stream pays little more than its parsing.

use std::array::from_fn;

use super::limits::{Limits, raw_macroblock_bits};
use super::profiles::is_early;
use super::rules::{Log, Reporter, Rule};
use crate::h264::syntax::macroblock::{
    Macroblock, MacroblockKind, Mv, SubPartitions, first_block_of, group,
};
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::slice_data::Row;
use crate::h264::syntax::slice_header::{PredWeightTable, SliceType};
use crate::h264::syntax::vui::BitstreamRestriction;
use crate::stream::Location;

/// A record's bits include the skip, field and end flags, which `macroblock_layer()` does not have.
/// They take no more than this.
const FLAG_BITS: u64 = 24;

/// A macroblock without sub-macroblock partitions has at most this many vectors, and two such
/// macroblocks are within the limit of every level.
const UNDIVIDED_VECTORS: u32 = 8;

/// No vector is out of this range, in quarter samples.
const ANY_RANGE: u32 = 1 << 15;

/// A vector's components must be from minus the range to just under it, in quarter samples.
/// Each range is a power of two.
type Ranges = [u32; 2];

/// Checks the rows of one picture.
pub struct RowChecker<'a> {
    picture: &'a CodedPicture,
    frame: u64,
    limits: Option<Limits>,
    /// These two are claims of the VUI. Some cameras break them in most macroblocks, so each is
    /// dropped for the rest of the picture once it has a finding.
    claimed_ranges: Ranges,
    stays_inside: bool,
    /// Whether the vectors are right. They are not if direct prediction lacks its reference.
    has_true_vectors: bool,
    has_explicit_biprediction: bool,
    /// There is one for frame macroblocks, and one for field macroblocks.
    range_tests: [RangeTest; 2],
    max_bits: u64,
    /// The vectors of the last macroblock, which may be of the picture before.
    pub previous_vector_count: u32,
}

/// Tests eight vectors at once. Its lanes alternate between horizontal and vertical components.
#[derive(Clone, Copy)]
struct RangeTest {
    biases: [u16; 16],
    /// A component in range has none of these bits once its bias is added.
    masks: [u16; 16],
}

impl RangeTest {
    fn for_frames_and_fields(limits: Option<Limits>, claimed: Ranges) -> [Self; 2] {
        [false, true].map(|is_field| {
            let level = level_ranges(limits, is_field);
            let range = |lane: usize| level[lane % 2].min(claimed[lane % 2]);
            Self {
                biases: from_fn(|lane| range(lane) as u16),
                masks: from_fn(|lane| !(2 * range(lane) - 1) as u16),
            }
        })
    }
}

/// What one pass over a row finds.
#[derive(Default)]
struct Summary {
    has_long_vector: bool,
    has_sub_partitions: bool,
    /// Whether a macroblock is PCM, or has fewer levels than its pattern announces.
    has_pattern_without_levels: bool,
    max_bits: u16,
}

impl<'a> RowChecker<'a> {
    pub fn new(
        picture: &'a CodedPicture,
        frame: u64,
        limits: Option<Limits>,
        has_true_vectors: bool,
        previous_vector_count: u32,
    ) -> Self {
        let claims = picture.sps.vui.as_ref().and_then(|vui| vui.restriction);
        let claimed_ranges = claimed_ranges(claims);
        let denominator = claims.map_or(1, |claims| claims.max_bits_per_mb_denom.max(1));
        Self {
            picture,
            frame,
            limits,
            claimed_ranges,
            stays_inside: claims
                .is_some_and(|claims| !claims.motion_vectors_over_pic_boundaries_flag),
            has_true_vectors,
            has_explicit_biprediction: picture.slices.iter().any(|slice| {
                slice.header.kind() == SliceType::B && slice.header.has_explicit_weights(&slice.pps)
            }),
            range_tests: RangeTest::for_frames_and_fields(limits, claimed_ranges),
            max_bits: (128 + raw_macroblock_bits(&picture.sps)) / u64::from(denominator),
            previous_vector_count,
        }
    }

    #[inline(always)]
    pub fn check(&mut self, row: &Row<'_>, log: &mut Log) {
        let summary = self.summarise(row.macroblocks);
        if summary.has_long_vector && self.has_true_vectors {
            self.check_each(row, log, Self::check_vector_range);
            self.range_tests = RangeTest::for_frames_and_fields(self.limits, self.claimed_ranges);
        }
        if self.stays_inside && self.has_true_vectors {
            self.check_each(row, log, Self::check_boundaries);
        }
        if u64::from(summary.max_bits) > self.max_bits + FLAG_BITS {
            self.check_each(row, log, Self::check_bits);
        }
        if summary.has_pattern_without_levels {
            self.check_each(row, log, Self::check_pattern);
        }
        if self.has_explicit_biprediction {
            self.check_each(row, log, Self::check_weights);
        }
        if summary.has_sub_partitions || self.previous_vector_count > UNDIVIDED_VECTORS {
            self.check_each(row, log, Self::check_partitions);
        } else if let Some(last) = row.macroblocks.last() {
            self.previous_vector_count = vector_count(last);
        }
    }

    #[inline(always)]
    fn summarise(&self, macroblocks: &[Macroblock]) -> Summary {
        let mut summary = Summary::default();
        let mut out_of_range = [0u16; 16];
        for macroblock in macroblocks {
            // Most of what a fixed camera sends is such macroblocks, and they can break no rule.
            if macroblock.kind == MacroblockKind::Skip && is_still(macroblock) {
                continue;
            }
            let RangeTest { biases, masks } = &self.range_tests[usize::from(macroblock.is_field)];
            let components: &[[u16; 16]; 4] = bytemuck::cast_ref(&macroblock.vectors);
            for eight_vectors in components {
                for lane in 0..16 {
                    out_of_range[lane] |=
                        eight_vectors[lane].wrapping_add(biases[lane]) & masks[lane];
                }
            }
            summary.has_sub_partitions |=
                macroblock.sub_partitions.iter().fold(0, |any, &shape| any | shape as u8) != 0;
            summary.has_pattern_without_levels |= lacks_levels(macroblock);
            summary.max_bits = summary.max_bits.max(macroblock.bits);
        }
        summary.has_long_vector = out_of_range != [0; 16];
        summary
    }

    /// Calls `check` for each macroblock of the row that was read, with its index in the row.
    #[inline(never)]
    fn check_each(
        &mut self,
        row: &Row<'_>,
        log: &mut Log,
        check: impl Fn(&mut Self, &Row<'_>, usize, &mut Reporter<'_>),
    ) {
        for (index, macroblock) in row.macroblocks.iter().enumerate() {
            let Some(slice) = self.picture.slices.get(usize::from(macroblock.slice)) else {
                self.previous_vector_count = 0;
                continue;
            };
            let location = Location { offset: slice.offset, frame: Some(self.frame) };
            check(self, row, index, &mut log.at(location));
        }
    }

    fn check_vector_range(&mut self, row: &Row<'_>, index: usize, report: &mut Reporter<'_>) {
        let macroblock = &row.macroblocks[index];
        let bounds = [
            (Rule::LevelVectorRange, level_ranges(self.limits, macroblock.is_field)),
            (Rule::Restriction, self.claimed_ranges),
        ];
        for (axis, detail) in ["a horizontal vector", "a vertical vector"].into_iter().enumerate() {
            let components = macroblock.vectors.as_flattened().iter().map(|mv| [mv.x, mv.y][axis]);
            // The range has one more value below zero than above it.
            let magnitude = |component: i16| component.max(!component) as u32;
            let longest = components.max_by_key(|&component| magnitude(component)).unwrap_or(0);
            for (rule, ranges) in bounds {
                let Some(excess) = magnitude(longest).checked_sub(ranges[axis]) else { continue };
                let (samples, range) = (f64::from(longest) / 4.0, f64::from(ranges[axis]) / 4.0);
                let found = format_args!("{samples} samples in macroblock {}", address(row, index));
                let allowed = format_args!("-{range} to {}", range - 0.25);
                report.add_excess(rule, detail, found, allowed, excess.into());
                if rule == Rule::Restriction {
                    self.claimed_ranges[axis] = ANY_RANGE;
                }
            }
        }
    }

    /// Checks the claim that no luma sample is predicted from outside the picture.
    fn check_boundaries(&mut self, row: &Row<'_>, index: usize, report: &mut Reporter<'_>) {
        let macroblock = &row.macroblocks[index];
        if !self.stays_inside || macroblock.is_intra() || is_still(macroblock) {
            return;
        }
        let mut rows = self.picture.height_in_mbs();
        let (column, row_number) = match (self.picture.is_mbaff(), macroblock.is_field) {
            (false, _) => (index, row.index),
            (true, false) => (index / 2, 2 * row.index + index % 2),
            (true, true) => {
                rows /= 2;
                (index / 2, row.index)
            }
        };
        // At a fractional position, the filter reads two samples before a block and three after.
        let is_inside = |start: usize, component: i16, macroblocks: usize| {
            let first = start as i32 + i32::from(component >> 2);
            let (before, after) = if component & 3 == 0 { (0, 0) } else { (2, 3) };
            first - before >= 0 && first + 4 + after <= 16 * macroblocks as i32
        };
        let is_block_inside = |block: usize| {
            macroblock.vectors.iter().all(|vectors| {
                let Mv { x, y } = vectors[block];
                is_inside(16 * column + 4 * (block % 4), x, self.picture.sps.width_in_mbs())
                    && is_inside(16 * row_number + 4 * (block / 4), y, rows)
            })
        };
        // With one motion, the first block and the last decide.
        let step = if macroblock.is_uniform { 15 } else { 1 };
        if !(0..16).step_by(step).all(is_block_inside) {
            let detail = "motion_vectors_over_pic_boundaries_flag";
            let found =
                format_args!("a vector over the edge in macroblock {}", address(row, index));
            report.add(Rule::Restriction, detail, found, "none");
            self.stays_inside = false;
        }
    }

    fn check_bits(&mut self, row: &Row<'_>, index: usize, report: &mut Reporter<'_>) {
        let bits = u64::from(row.macroblocks[index].bits);
        let level_max = 128 + raw_macroblock_bits(&self.picture.sps);
        let (rule, detail, max) = if bits > level_max + FLAG_BITS {
            (Rule::MacroblockBits, "", level_max)
        } else {
            (Rule::Restriction, "max_bits_per_mb_denom", self.max_bits)
        };
        if bits > max + FLAG_BITS {
            let found = format_args!("{bits} bits in macroblock {}", address(row, index));
            report.add_excess(rule, detail, found, format_args!("at most {max}"), bits - max);
        }
    }

    fn check_pattern(&mut self, row: &Row<'_>, index: usize, report: &mut Reporter<'_>) {
        let macroblock = &row.macroblocks[index];
        let place = format_args!("in macroblock {}", address(row, index));
        if macroblock.kind == MacroblockKind::Pcm {
            let samples = macroblock.pcm_samples(row.levels);
            if is_early(self.picture.sps.profile_idc) && samples.contains(&0) {
                report.add(Rule::PcmSample, "", format_args!("0 {place}"), "1 to 255");
            }
        } else if lacks_levels(macroblock) {
            let found = format_args!("{} {place}", macroblock.coded_block_pattern);
            report.add(Rule::EmptyPattern, "", found, "a pattern of the blocks with coefficients");
        }
    }

    fn check_weights(&mut self, row: &Row<'_>, index: usize, report: &mut Reporter<'_>) {
        let macroblock = &row.macroblocks[index];
        let table = &self.picture.slices[usize::from(macroblock.slice)].header.weights;
        // An MBAFF field macroblock has two indices for each entry of the table.
        let shift = u8::from(self.picture.is_mbaff() && macroblock.is_field);
        let [first, second] = macroblock.ref_idx;
        let excess = first.into_iter().zip(second).find_map(|(first, second)| {
            let entry = |ref_idx: i8| usize::try_from(ref_idx >> shift).ok();
            excessive_weights(table, [entry(first)?, entry(second)?], self.picture.sps.has_chroma())
        });
        if let Some((sum, max)) = excess {
            let found = format_args!("{sum} in macroblock {}", address(row, index));
            report.add(Rule::Weights, "", found, format_args!("-128 to {max}"));
        }
    }

    /// Applies item m of A.3.1, and items e and f of A.3.3.
    fn check_partitions(&mut self, row: &Row<'_>, index: usize, report: &mut Reporter<'_>) {
        let Some(limits) = self.limits else { return };
        let macroblock = &row.macroblocks[index];
        let address = address(row, index);
        let count = vector_count(macroblock);
        let sum = count + std::mem::replace(&mut self.previous_vector_count, count);
        if let Some(max) = limits.level.max_vectors_per_pair.filter(|&max| sum > max) {
            let found = format_args!("{sum} in macroblock {address} and the one before");
            let allowed = format_args!("at most {max}");
            report.add_excess(Rule::LevelVectorCount, "", found, allowed, (sum - max).into());
        }
        if macroblock.kind != MacroblockKind::Inter8x8 {
            return;
        }
        for quadrant in (0..4).filter(|&quadrant| partition_count(macroblock, quadrant) > 1) {
            if list_count(macroblock, quadrant) == 2 && !limits.allows_small_bipred() {
                let found = format_args!("used in macroblock {address}");
                report.add(Rule::LevelTool, "bi-prediction below 8x8", found, "up to level 3");
            }
            let Some(max) = limits.max_sub_rectangle() else { continue };
            let areas = macroblock.vectors.iter().map(|vectors| reference_area(vectors, quadrant));
            if let Some(area) = areas.max().filter(|&area| area > max) {
                let detail = "the reference area of an 8x8 block";
                let found = format_args!("{area} samples in macroblock {address}");
                let allowed = format_args!("at most {max}");
                report.add_excess(Rule::LevelVectorRange, detail, found, allowed, area - max);
            }
        }
    }
}

#[inline(always)]
fn is_still(macroblock: &Macroblock) -> bool {
    let [first, second] = &macroblock.vectors;
    macroblock.is_uniform && (first[0].packed() | second[0].packed()) == 0
}

fn address(row: &Row<'_>, index: usize) -> usize {
    row.index * row.macroblocks.len() + index
}

/// Applies items k and l of A.3.1. They count the rows of a frame, of which a field has half.
fn level_ranges(limits: Option<Limits>, is_field: bool) -> Ranges {
    limits.map_or([ANY_RANGE; 2], |limits| {
        let vertical = limits.level.vertical_range >> u8::from(is_field);
        [4 * u32::from(limits.horizontal_range()), 4 * u32::from(vertical)]
    })
}

fn claimed_ranges(claims: Option<BitstreamRestriction>) -> Ranges {
    claims.map_or([ANY_RANGE; 2], |claims| {
        [claims.log2_max_mv_length_horizontal, claims.log2_max_mv_length_vertical]
            .map(|exponent| 1 << exponent.min(ANY_RANGE.ilog2()))
    })
}

/// Returns whether a macroblock's pattern announces a group of levels that it does not have.
#[inline(always)]
fn lacks_levels(macroblock: &Macroblock) -> bool {
    let (pattern, groups) = (macroblock.coded_block_pattern, macroblock.groups);
    let (luma_pattern, luma_groups) = (pattern & 0xF, groups >> group::LUMA & 0xF);
    // The pattern of an Intra 16x16 macroblock announces all of its luma blocks, or none.
    let is_16x16 = macroblock.kind == MacroblockKind::Intra16x16;
    let lacks_luma = (luma_pattern != luma_groups) & (!is_16x16 | (luma_groups == 0));
    let has_chroma_ac = groups >> group::CHROMA_AC != 0;
    let has_chroma = groups >> group::CHROMA_DC != 0;
    lacks_luma | (pattern >> 4 > u8::from(has_chroma) + u8::from(has_chroma_ac))
}

fn list_count(macroblock: &Macroblock, quadrant: usize) -> u32 {
    macroblock.ref_idx.iter().map(|indices| u32::from(indices[quadrant] >= 0)).sum()
}

/// Returns how many partitions of an 8x8 block count towards `MvCnt`. A direct block counts once.
fn partition_count(macroblock: &Macroblock, quadrant: usize) -> u32 {
    match macroblock.sub_partitions[quadrant] {
        _ if macroblock.direct_blocks >> quadrant & 1 == 1 => 1,
        SubPartitions::One8x8 => 1,
        SubPartitions::Two8x4 | SubPartitions::Two4x8 => 2,
        SubPartitions::Four4x4 => 4,
    }
}

/// Returns `MvCnt` (8.4.1).
fn vector_count(macroblock: &Macroblock) -> u32 {
    let quadrants: &[usize] = match macroblock.kind {
        _ if macroblock.direct_blocks != 0 => &[0, 1, 2, 3],
        MacroblockKind::Skip | MacroblockKind::Inter16x16 => &[0],
        MacroblockKind::Inter16x8 | MacroblockKind::Inter8x16 => &[0, 3],
        MacroblockKind::Inter8x8 => &[0, 1, 2, 3],
        _ => &[],
    };
    let count =
        |&quadrant| list_count(macroblock, quadrant) * partition_count(macroblock, quadrant);
    quadrants.iter().map(count).sum()
}

/// Returns the samples of the rectangle that an 8x8 block is predicted from (A.3.3, item f).
fn reference_area(vectors: &[Mv; 16], quadrant: usize) -> u64 {
    let blocks = [0, 1, 4, 5].map(|step| first_block_of(quadrant) + step);
    let side = |starts: [i32; 4]| {
        let (min, max) = (starts.into_iter().min(), starts.into_iter().max());
        // A block's last sample is three after its first, and the filter adds six.
        (max.unwrap_or(0) - min.unwrap_or(0) + 3 + 6) as u64
    };
    let columns = blocks.map(|block| 4 * (block % 4) as i32 + i32::from(vectors[block].x >> 2));
    let rows = blocks.map(|block| 4 * (block / 4) as i32 + i32::from(vectors[block].y >> 2));
    side(columns) * side(rows)
}

/// Returns the sum of two entries' weights and its upper bound, if the sum is out of range in any
/// plane (8.4.3).
fn excessive_weights(
    table: &PredWeightTable,
    entries: [usize; 2],
    has_chroma: bool,
) -> Option<(i32, i32)> {
    let pair = [table.lists[0].get(entries[0])?, table.lists[1].get(entries[1])?];
    let planes = if has_chroma { 3 } else { 1 };
    (0..planes).find_map(|plane| {
        let (log2_denominator, weights) = match plane {
            0 => (table.luma_log2_weight_denom, pair.map(|entry| entry.luma)),
            _ => {
                let weights = pair.map(|entry| entry.chroma.map(|both| both[plane - 1]));
                (table.chroma_log2_weight_denom, weights)
            }
        };
        let default = 1 << log2_denominator;
        let sum = weights.iter().map(|sent| sent.map_or(default, |sent| sent.weight)).sum();
        let max = if log2_denominator == 7 { 127 } else { 128 };
        (!(-128..=max).contains(&sum)).then_some((sum, max))
    })
}
