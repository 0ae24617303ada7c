//! Runs the parser over the pictures of a frame, and turns its faults into findings.

use super::limits::Limits;
use super::macroblocks::RowChecker;
use super::profiles::{Tool, check_use};
use super::record::Census;
use super::rules::{Log, Rule};
use crate::dsp::Cpu;
use crate::h264::references::CodedFrame;
use crate::h264::syntax::coder::stop_bit_position;
use crate::h264::syntax::picture::{CodedPicture, DataFault, LocatedFault, Slice};
use crate::h264::syntax::slice_data::{FrameMotion, ParseReport, PictureParser, RowBuffers};
use crate::h264::syntax::support::{UnsupportedTool, exceeded_limit, unsupported_format};
use crate::stream::Location;
use crate::with_simd;

/// The motion of a reference frame, which direct prediction in a later B slice may need.
enum Reference {
    Parsed(FrameMotion),
    /// The stream has had no B slice yet. See [`CodedFrame::parse_motion`].
    Coded(Box<CodedFrame>),
}

/// What parsing a frame found, beside its findings.
#[derive(Default)]
pub struct ParsedFrame {
    /// There is one for each of its pictures.
    pub censuses: [Census; 2],
    /// Bit `n` is set if a macroblock is predicted from slot `n` of the frame's references.
    pub used_slots: u32,
    motion: Option<FrameMotion>,
}

pub struct SliceDataChecker {
    cpu: Cpu,
    takes_census: bool,
    buffers: RowBuffers,
    /// The reference frames, each with its number.
    references: Vec<(u64, Reference)>,
    has_seen_b_slice: bool,
    last_vector_count: u32,
}

/// Returns the name of a tool that keeps a picture's slice data from being read, if it uses one.
fn unreadable_tool(picture: &CodedPicture) -> Option<String> {
    if exceeded_limit(&picture.sps).is_some() {
        return Some("a size past every level".into());
    }
    let tool = picture.slices.iter().find_map(UnsupportedTool::of);
    unsupported_format(&picture.sps).or(tool.map(|tool| tool.name().into()))
}

impl SliceDataChecker {
    pub fn new(cpu: Cpu, takes_census: bool) -> Self {
        Self {
            cpu,
            takes_census,
            buffers: RowBuffers::default(),
            references: Vec::new(),
            has_seen_b_slice: false,
            last_vector_count: 0,
        }
    }

    /// Checks the slice data of a frame. `ends_stream` says whether nothing follows its last slice.
    pub fn check(
        &mut self,
        frame: &CodedFrame,
        limits: Option<Limits>,
        ends_stream: bool,
        log: &mut Log,
    ) -> Option<ParsedFrame> {
        if let Some(tool) = frame.units.iter().find_map(|unit| unreadable_tool(&unit.picture)) {
            log.note(&format!(
                "The slice data of pictures with {tool} was not checked. Their headers, profile, \
                 level and buffers were."
            ));
            return None;
        }
        if !self.has_seen_b_slice && frame.has_b_slices() {
            self.has_seen_b_slice = true;
            self.parse_references();
        }
        let keeps_motion = self.has_seen_b_slice && frame.is_reference();
        let motion = keeps_motion.then(|| frame.blank_motion());
        let mut parsed = ParsedFrame::default();
        for (index, unit) in frame.units.iter().enumerate() {
            let picture = &unit.picture;
            // Only a second field can refer to its own frame, whose first field is then complete.
            let own_motion = motion.as_ref().filter(|_| index == 1);
            let motion_of = |&number: &u64| match self.references.iter().find(|(n, _)| *n == number)
            {
                Some((_, Reference::Parsed(motion))) => Some(motion),
                _ => own_motion.filter(|_| number == frame.number),
            };
            let motions: Vec<_> = frame.slots.iter().map(motion_of).collect();
            let mut colocated = picture.slices.iter().filter_map(|slice| slice.lists[1].first());
            let has_true_vectors =
                colocated.all(|reference| motions[reference.id.slot()].is_some());

            let mut rows = RowChecker::new(
                picture,
                frame.number,
                limits,
                has_true_vectors,
                self.last_vector_count,
            );
            let census = self.takes_census.then_some(&mut parsed.censuses[index]);
            let parser = PictureParser::new(picture, &motions, motion.as_ref(), &mut self.buffers);
            let report = parse(self.cpu, parser, &mut rows, census, log);
            self.last_vector_count = rows.previous_vector_count;
            parsed.used_slots |= report.used_slots;

            let may_be_cut = ends_stream && index + 1 == frame.units.len();
            report_faults(&report, picture, frame.number, may_be_cut, log);
        }
        Some(ParsedFrame { motion, ..parsed })
    }

    /// Keeps a frame for as long as it is a reference, and drops those that no longer are.
    pub fn retire(&mut self, frame: CodedFrame, parsed: Option<ParsedFrame>) {
        self.references.retain(|(number, _)| frame.references_after.contains(number));
        let Some(parsed) = parsed.filter(|_| frame.references_after.contains(&frame.number)) else {
            return;
        };
        let number = frame.number;
        let reference = match parsed.motion {
            Some(motion) => {
                motion.finish();
                Reference::Parsed(motion)
            }
            None => Reference::Coded(Box::new(frame)),
        };
        self.references.push((number, reference));
    }

    /// Finds the motion of the frames before the first B slice, which depends on no other frame.
    fn parse_references(&mut self) {
        for (_, reference) in &mut self.references {
            let Reference::Coded(frame) = reference else { continue };
            let motion = frame.blank_motion();
            frame.parse_motion(self.cpu, &motion);
            *reference = Reference::Parsed(motion);
        }
    }
}

/// Parses a picture, and gives each row to the checker and to the census if there is one.
fn parse(
    cpu: Cpu,
    mut parser: PictureParser<'_>,
    rows: &mut RowChecker<'_>,
    mut census: Option<&mut Census>,
    log: &mut Log,
) -> ParseReport {
    with_simd!(cpu, simd => {
        while let Some(row) = parser.next_row(simd) {
            rows.check(&row, log);
            if let Some(census) = &mut census {
                census.count(row.macroblocks);
            }
        }
    });
    parser.finish()
}

fn report_faults(
    report: &ParseReport,
    picture: &CodedPicture,
    frame: u64,
    may_be_cut: bool,
    log: &mut Log,
) {
    let at = |offset| Location { offset, frame: Some(frame) };
    let first = &picture.slices[0];
    let may_lack_start = frame == 0 && !first.header.is_idr();
    for &fault in &report.faults {
        let (rule, detail) = match rule_of(fault, picture) {
            _ if may_be_cut && is_cut_end(fault, picture) => (Rule::CutShort, "in a picture"),
            (Rule::SliceMissing, _) if may_lack_start && fault.macroblock == 0 => {
                (Rule::LeadingData, "part of a picture")
            }
            other => other,
        };
        let report = &mut log.at(at(fault.offset));
        if rule == Rule::Padding && fault.fault == DataFault::TrailingData {
            report.add(rule, detail, 1, 0);
        } else {
            let found = format_args!("at macroblock {}, {}", fault.macroblock, fault.fault);
            report.add(rule, detail, found, allowed_by(rule));
        }
    }
    // Damaged data can hold any code, so it says nothing of the tools that the encoder used.
    let is_damaged = report.faults.iter().any(|fault| fault.fault.loses_macroblocks());
    if report.has_long_level_prefix && !is_damaged {
        check_use(Tool::LongLevelPrefix, &picture.sps, &mut log.at(at(first.offset)));
    }
}

/// Returns the byte of the stream that holds a slice's stop bit, as the parser counts bytes.
fn last_byte_of(slice: &Slice) -> u64 {
    slice.offset + 4 + (stop_bit_position(&slice.rbsp) / 8) as u64
}

/// Returns whether a fault is what cutting the picture's last slice would cause.
fn is_cut_end(fault: LocatedFault, picture: &CodedPicture) -> bool {
    let Some(last) = picture.slices.last() else { return false };
    let first_macroblock =
        (last.header.first_mb_in_slice as usize) << usize::from(picture.is_mbaff());
    match fault.fault {
        DataFault::Missing => fault.macroblock > first_macroblock,
        DataFault::Truncated => fault.macroblock >= first_macroblock,
        // A code that the cut leaves unfinished can be invalid before the parser reaches the end.
        DataFault::Coefficients => fault.offset + 4 >= last_byte_of(last),
        _ => false,
    }
}

fn rule_of(fault: LocatedFault, picture: &CodedPicture) -> (Rule, &'static str) {
    match fault.fault {
        DataFault::Missing => (Rule::SliceMissing, ""),
        DataFault::Overrun => (Rule::SliceExtent, ""),
        DataFault::Truncated => (Rule::SliceCutShort, ""),
        // x264 signs its streams with the last of the zero bits after the stop bit.
        DataFault::TrailingData
            if picture.slices.iter().any(|slice| last_byte_of(slice) == fault.offset) =>
        {
            (Rule::Padding, "rbsp_alignment_zero_bit")
        }
        DataFault::TrailingData => (Rule::TrailingBits, ""),
        DataFault::Alignment => (Rule::Padding, "an alignment bit in a slice"),
        DataFault::CabacStart => (Rule::SliceValue, "codIOffset"),
        DataFault::MacroblockType => (Rule::MacroblockValue, "mb_type"),
        DataFault::SubMacroblockType => (Rule::MacroblockValue, "sub_mb_type"),
        DataFault::ReferenceIndex => (Rule::MacroblockValue, "ref_idx"),
        DataFault::VectorDifference => (Rule::MacroblockValue, "mvd"),
        DataFault::CodedBlockPattern => (Rule::MacroblockValue, "coded_block_pattern"),
        DataFault::QpDelta => (Rule::MacroblockValue, "mb_qp_delta"),
        DataFault::IntraMode => (Rule::IntraMode, ""),
        DataFault::Coefficients => (Rule::BlockValue, ""),
    }
}

fn allowed_by(rule: Rule) -> &'static str {
    match rule {
        Rule::CutShort | Rule::LeadingData | Rule::SliceMissing | Rule::SliceExtent => {
            "every macroblock once"
        }
        Rule::SliceCutShort => "whole macroblocks",
        Rule::TrailingBits | Rule::Padding => "the standard's padding alone",
        _ => "a value that the standard defines",
    }
}
