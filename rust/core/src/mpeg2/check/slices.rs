//! The sink that checks a picture's slices (6.1.2) and macroblocks.

use std::fmt::{self, Display};

use super::rules::{Findings, Reporter};
use super::vectors::{InSamples, StrayVector};
use super::{Census, Rule, grammar, vector_outside};
use crate::bits::BitReader;
use crate::dsp::Cpu;
use crate::mpeg2::syntax::{
    Coverage, FORWARD, Fault, Macroblock, Motion, PictureCoding, Place, Prediction, Sink, Slice,
    SliceFault, Slices, read_slice, start_code,
};
use crate::stream::Location;
use crate::with_simd;

/// The limit of table 8-6, for 4:2:0.
const MAX_MACROBLOCK_BITS: u32 = 4608;

/// What the pictures around this one, and its profile, forbid it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Restrictions {
    /// The rule that forward prediction breaks.
    pub forward: Option<Rule>,
    /// Whether it is the P field of an I frame.
    pub first_field_only: bool,
    pub macroblock_bits: bool,
    /// Whether the stream ends with it, so that a missing end is a cut and no fault of its own.
    pub is_last: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outcome {
    pub census: Census,
    /// Where it first uses dual prime.
    pub dual_prime: Option<Location>,
    pub cut_short: bool,
}

pub(super) fn check(
    cpu: Cpu,
    coding: &PictureCoding,
    slices: Option<Slices<'_>>,
    restrictions: Restrictions,
    location: Location,
    findings: &mut Findings,
) -> Outcome {
    let mut sink = SliceChecker {
        coding,
        restrictions,
        findings,
        frame: location.frame,
        position: 0,
        covered: Some(0),
        long_macroblocks: (0, 0),
        outcome: Outcome::default(),
    };
    let end = slices.map_or(location.offset, |slices| slices.offset + slices.size() as u64);
    let mut record = Macroblock::default();
    for slice in slices.iter().flat_map(|slices| slices.iter()) {
        if !start_code::SLICES.contains(&slice.code) {
            grammar::among_slices(slice.code, &mut sink.report(slice.offset - 4));
            continue;
        }
        let (header_bits, extra_bytes) = read_header(coding, &slice);
        if extra_bytes > 0 {
            let found = format_args!("{extra_bytes} bytes");
            let mut report = sink.report(slice.offset - 4);
            report.add(Rule::ReservedData, "extra_information_slice", found, "none");
        }
        sink.position = 8 * slice.offset + header_bits;
        let coverage = with_simd!(cpu, simd => read_slice(simd, coding, &slice, coding.rows, &mut record, &mut sink));
        let ends_stream = restrictions.is_last && slice.offset + slice.length as u64 == end;
        sink.end_slice(&slice, coverage, ends_stream);
    }
    sink.end_picture(end)
}

/// Returns the bits of a slice's header after its start code, and the number of bytes of
/// extra_information_slice that it must not have (6.3.16). MPEG-1 does not forbid them.
fn read_header(coding: &PictureCoding, slice: &Slice<'_>) -> (u64, u32) {
    let mut bits = BitReader::new(slice.data);
    bits.skip(if coding.tall { 8 } else { 5 });
    let mut bytes = 0u32;
    while bits.read(1) == 1 {
        bits.skip(8);
        bytes += 1;
    }
    // The first byte holds intra_slice and slice_picture_id.
    let extra_bytes = if coding.mpeg1 { 0 } else { bytes.saturating_sub(1) };
    (bits.position() as u64, extra_bytes)
}

struct At(Place);

impl Display for At {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "row {}, column {}", self.0.row, self.0.column)
    }
}

struct SliceChecker<'a> {
    coding: &'a PictureCoding,
    restrictions: Restrictions,
    findings: &'a mut Findings,
    frame: Option<u64>,
    /// The position of the next macroblock, in bits of the stream.
    position: u64,
    /// The address where the next slice should start; `None` after one that could not be read.
    covered: Option<usize>,
    /// A row, and how many of its macroblocks are too long.
    long_macroblocks: (usize, u32),
    outcome: Outcome,
}

impl SliceChecker<'_> {
    fn report(&mut self, offset: u64) -> Reporter<'_> {
        self.findings.at(Location { offset, frame: self.frame })
    }

    fn at_macroblock(
        &mut self,
        rule: Rule,
        place: Place,
        found: impl Display,
        allowed: impl Display,
    ) {
        let found = format_args!("{found} at {}", At(place));
        self.report(self.position / 8).add(rule, "", found, allowed);
    }

    fn place(&self, address: usize) -> At {
        At(Place { column: address % self.coding.columns, row: address / self.coding.columns })
    }

    fn end_slice(&mut self, slice: &Slice<'_>, coverage: Coverage, ends_stream: bool) {
        let coding = self.coding;
        let [first, end] =
            [coverage.first, coverage.end].map(|p| p.row * coding.columns + p.column);
        let start = slice.offset - 4;
        let stop = slice.offset + slice.length as u64;
        // The header of a slice with no macroblock may be what is wrong, so its place says nothing.
        if let Some(covered) = self.covered.filter(|&covered| first != covered && end > first) {
            let rule = if first > covered { Rule::SliceMissing } else { Rule::SliceOrder };
            let found = self.place(first);
            let wanted = self.place(covered);
            let found = format_args!("the next slice at {found}");
            self.report(start).add(rule, "", found, wanted);
        }
        if !coding.mpeg1 && end > first && (end - 1) / coding.columns != slice.row(coding) {
            let (last, row) = (self.place(end - 1), slice.row(coding));
            let (found, row) = (format_args!("an end at {last}"), format_args!("row {row}"));
            self.report(start).add(Rule::SliceExtent, "", found, row);
        }
        self.covered = coverage.fault.is_none().then_some(end);
        let read = (self.position - 8 * slice.offset) as usize;
        match coverage.fault {
            // No code is longer than four bytes.
            Some(fault) if ends_stream && fault.offset + 4 > stop => self.cut(stop, fault.place),
            Some(fault) => self.fault(fault),
            None => {
                // A cut inside the next start code can leave its prefix.
                let bytes = &slice.data[..slice.length];
                let bytes = bytes.strip_suffix(&[0, 0, 1]).filter(|_| ends_stream).unwrap_or(bytes);
                if let Some((index, byte)) = grammar::trailing(bytes, read) {
                    grammar::stuffing("a slice", byte, &mut self.report(slice.offset + index));
                }
            }
        }
    }

    fn end_picture(mut self, offset: u64) -> Outcome {
        let all = self.coding.columns * self.coding.rows;
        if let Some(covered) = self.covered.filter(|&covered| covered < all) {
            let next = self.place(covered);
            if self.restrictions.is_last {
                self.cut(offset, next.0);
            } else {
                let wanted = format_args!("a slice at {next}");
                self.report(offset).add(Rule::SliceMissing, "", "the end of the picture", wanted);
            }
        }
        let census = &mut self.outcome.census;
        census.lost = (all as u32).saturating_sub(census.sent.iter().sum::<u32>() + census.skipped);
        self.outcome
    }

    fn cut(&mut self, offset: u64, place: Place) {
        self.outcome.cut_short = true;
        let found = format_args!("an end at {}", At(place));
        self.report(offset).add(Rule::CutShort, "inside a picture", found, "a whole picture");
    }

    #[cold]
    fn fault(&mut self, SliceFault { fault, place, offset }: SliceFault) {
        use Fault::*;
        let (rule, found, allowed) = match fault {
            AddressCode | TypeCode | MotionCode | PatternCode | LevelCode => {
                (Rule::MacroblockCode, "unknown bits", "a code of the table")
            }
            TooManyLevels => (Rule::BlockValue, "a 65th", "64"),
            ForbiddenLevel => (Rule::BlockValue, "0 or the lowest level", "any other"),
            DcRange => (Rule::BlockValue, "a value out of range", "0 to 2^(8 + precision) - 1"),
            ZeroQuantiser => (Rule::MacroblockValue, "0", "1 to 31"),
            MotionType => (Rule::MacroblockValue, "0, or dual prime", "1, 2, or 3 in a P picture"),
            FCode => (Rule::MacroblockValue, "a vector", "none"),
            EmptyPattern => (Rule::MacroblockValue, "0", "1 to 63"),
            Stuffing => (Rule::MacroblockValue, "stuffing", "none"),
            MarkerBit => (Rule::MarkerBit, "0", "1"),
            SkipWithoutPrediction => (Rule::Skip, "a skip", "a coded macroblock"),
            OutsidePicture => (Rule::SliceExtent, "a macroblock", "none below the last row"),
            CutShort => (Rule::SliceCutShort, "a start code", "a whole macroblock"),
            Missing | Overlap | VectorOutside => unreachable!("the reader does not look for these"),
        };
        let has_cases =
            matches!(rule, Rule::MacroblockCode | Rule::MacroblockValue | Rule::BlockValue);
        let detail: &dyn Display = match rule {
            _ if has_cases => &fault,
            Rule::MarkerBit => &"macroblock",
            _ => &"",
        };
        self.report(offset).add(rule, detail, format_args!("{found} at {}", At(place)), allowed);
    }

    #[inline(always)]
    fn inside(&mut self, place: Place, motion: &Motion) {
        if let Some(StrayVector { vector, least, most }) =
            vector_outside(self.coding, place, motion)
        {
            let beyond = |value: i16, min: i16, max: i16| {
                (i32::from(min) - i32::from(value)).max(i32::from(value) - i32::from(max))
            };
            let excess = beyond(vector.x, least.x, most.x).max(beyond(vector.y, least.y, most.y));
            self.report(self.position / 8).add_excess(
                Rule::VectorOutside,
                "",
                format_args!("{} at {}", InSamples(vector), At(place)),
                format_args!("{} to {}", InSamples(least), InSamples(most)),
                excess.max(0) as u64,
            );
        }
    }

    /// Checks which pictures a macroblock is predicted from. Each fault is reported once a picture.
    #[inline(always)]
    fn references(&mut self, place: Place, motion: &Motion) {
        if let Some(rule) = self.restrictions.forward.take_if(|_| motion.uses(FORWARD)) {
            self.at_macroblock(rule, place, "forward prediction", "none");
        }
        if self.restrictions.first_field_only {
            let own = self.coding.structure.parity().unwrap_or(0) as u8;
            let fields = &motion.fields[FORWARD][..self.coding.vector_count(motion.prediction)];
            if motion.prediction == Prediction::DualPrime || fields.contains(&own) {
                self.restrictions.first_field_only = false;
                let found = "a prediction from the field of the same parity";
                self.at_macroblock(Rule::SecondField, place, found, "the first field");
            }
        }
    }

    /// Checks field vectors in a frame picture. Their predictors are kept doubled, and must stay in
    /// the range of the f_code.
    #[inline(always)]
    fn field_vectors(&mut self, place: Place, motion: &Motion) {
        for (vectors, [_, f_code]) in motion.vectors.iter().zip(self.coding.f_codes) {
            let half = 4i32 << f_code;
            for &vector in vectors {
                if !(-half..half).contains(&vector.y.into()) {
                    let (least, most) = (-half / 2, (half - 1) as f32 / 2.0);
                    let allowed = format_args!("a vertical part of {least} to {most}");
                    self.at_macroblock(Rule::VectorRange, place, InSamples(vector), allowed);
                }
            }
        }
    }

    #[cold]
    fn long_macroblock(&mut self, place: Place, bits: u32) {
        let (row, count) = self.long_macroblocks;
        self.long_macroblocks = (place.row, if row == place.row { count + 1 } else { 1 });
        if self.long_macroblocks.1 == 3 {
            let found = format_args!("a third, of {bits} bits,");
            self.at_macroblock(Rule::MacroblockBits, place, found, "two");
        }
    }
}

impl Sink for SliceChecker<'_> {
    #[inline(always)]
    fn macroblock(&mut self, place: Place, record: &Macroblock, bits: u32) {
        let census = &mut self.outcome.census;
        let motion = &record.motion;
        census.sent[usize::from(motion.directions) % 4] += 1;
        census.scale_sum += u64::from(self.coding.quantiser_scale(record.quantiser_code));
        if !record.is_intra() {
            self.inside(place, motion);
            self.references(place, motion);
            if motion.prediction != Prediction::Frame && self.coding.is_frame() {
                self.field_vectors(place, motion);
            }
            if motion.prediction == Prediction::DualPrime {
                let here = Location { offset: self.position / 8, frame: self.frame };
                self.outcome.dual_prime.get_or_insert(here);
            }
        }
        if bits > MAX_MACROBLOCK_BITS && self.restrictions.macroblock_bits {
            self.long_macroblock(place, bits);
        }
        self.position += u64::from(bits);
    }

    #[inline(always)]
    fn skipped(&mut self, first: Place, count: usize, motion: &Motion, quantiser_code: u8) {
        let census = &mut self.outcome.census;
        census.skipped += count as u32;
        census.scale_sum += count as u64 * u64::from(self.coding.quantiser_scale(quantiser_code));
        self.references(first, motion);
        // If both ends of the run are inside, so is all between them.
        let last = Place { column: first.column + count - 1, ..first };
        if vector_outside(self.coding, first, motion)
            .or(vector_outside(self.coding, last, motion))
            .is_some()
        {
            for column in first.column..=last.column {
                self.inside(Place { column, ..first }, motion);
            }
        }
    }

    #[inline(always)]
    fn irregular(&mut self, fault: SliceFault) {
        self.fault(fault);
    }
}
