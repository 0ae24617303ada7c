//! The rules. Their ids are stable, and docs/reference/h264-rules.md lists them.

use crate::h264::syntax::coder::HeaderFault;
use crate::stream::{self, Location, rules};

/// One way in which a stream breaks a rule of H.264.
pub type Finding = stream::Finding<Rule>;
pub(super) type Reporter<'a> = stream::Reporter<'a, Rule>;

/// A stream that keeps changing its level or its rate gets no more notes than this.
const MAX_NOTES: usize = 16;

/// All that the checker has to say of a stream.
#[derive(Debug, Default)]
pub(super) struct Log {
    pub findings: stream::Findings<Rule>,
    pub notes: Vec<String>,
}

impl Log {
    pub fn at(&mut self, location: Location) -> Reporter<'_> {
        self.findings.at(location)
    }

    /// Adds a note, unless it is there already.
    pub fn note(&mut self, note: &str) {
        if self.notes.len() < MAX_NOTES && !self.notes.iter().any(|earlier| earlier == note) {
            self.notes.push(note.to_owned());
        }
    }
}

impl Reporter<'_> {
    /// Adds the finding for a header that could not be read. `value_rule` covers its ranges.
    pub(super) fn header_fault(&mut self, value_rule: Rule, header: &str, fault: HeaderFault) {
        match fault {
            HeaderFault::Truncated { element } => {
                let found = format_args!("an end inside {element}");
                self.add(Rule::CutHeader, header, found, "the whole header");
            }
            HeaderFault::OutOfRange { element, found, min, max } => {
                self.add(value_rule, element, found, format_args!("{min} to {max}"));
            }
            HeaderFault::MissingParameterSet { element, id } => {
                self.add(Rule::MissingParameterSet, element, id, "a set that has been sent");
            }
        }
    }
}

rules! {
    NoPictures: "stream.no-pictures", Error, "7.4.1.2.2", "the stream has no picture that can be read";
    LeadingData: "stream.leading-data", Warning, "B.1", "data comes before the first picture that can be read";
    NoIdr: "stream.no-idr", Warning, "7.4.1.2.2", "the stream does not start with an IDR picture";
    AfterEnd: "stream.after-end", Warning, "7.4.2.6", "data follows the end of the stream";
    CutShort: "stream.cut-short", Error, "7.4.1.2.3", "the stream is cut short";
    Unsupported: "stream.unsupported", Error, "7.4.1", "a NAL unit or a picture is too large to be checked";

    ZeroByte: "syntax.zero-byte", Warning, "B.1.2", "a start code lacks its zero_byte";
    EmptyUnit: "syntax.empty-unit", Warning, "B.1.1", "a start code has no NAL unit";
    ForbiddenBit: "syntax.forbidden-bit", Error, "7.4.1", "forbidden_zero_bit is 1, which marks a damaged NAL unit";
    Emulation: "syntax.emulation", Error, "7.4.1", "a NAL unit holds a forbidden sequence of bytes";
    NalRefIdc: "syntax.nal-ref-idc", Warning, "7.4.1", "nal_ref_idc does not fit the type of its NAL unit";
    ReservedData: "syntax.reserved-data", Warning, "7.4.1", "reserved data is sent, which decoders discard";
    Order: "syntax.order", Error, "7.4.1.2.3", "a NAL unit is out of place";
    CutHeader: "syntax.cut-header", Error, "7.3", "a NAL unit ends inside its header";
    TrailingBits: "syntax.trailing-bits", Error, "7.3.2.10", "data follows the last macroblock of a slice";
    Padding: "syntax.padding", Warning, "7.4.2.11", "padding that decoders skip has the wrong value";
    MissingParameterSet: "header.missing-set", Error, "7.4.1.2.1", "a parameter set is used before it is sent";
    UnusedValue: "header.unused-value", Warning, "7.4", "a field that decoders ignore lacks its fixed value";

    SequenceValue: "sequence.value", Error, "7.4.2.1.1", "a sequence parameter set has a forbidden value";
    DisplayValue: "sequence.display-value", Warning, "E.2.1", "a display hint has a forbidden or reserved value";
    SequenceChanged: "sequence.changed", Error, "7.4.1.2.1", "the sequence parameter set changes without an IDR picture";
    HintChanged: "sequence.hint-changed", Warning, "7.4.1.2.1", "the VUI changes without an IDR picture";
    Restriction: "sequence.restriction", Warning, "E.2.1", "the stream is past a limit that its VUI claims";

    SeiSyntax: "sei.syntax", Warning, "7.3.2.3", "an SEI message is malformed";
    SeiOrder: "sei.order", Warning, "7.4.1.2.3", "the buffering period is not the first message of its access unit";
    SeiPresence: "sei.presence", Warning, "D.2.2", "the timing messages are not those that the VUI calls for";
    PictureStructure: "sei.picture-structure", Warning, "D.2.3", "pic_struct contradicts how the picture is coded";
    TimeCode: "sei.time-code", Warning, "D.2.3", "a clock timestamp is not valid";

    PictureValue: "picture.value", Error, "7.4.2.2", "a picture parameter set has a forbidden value";
    Delimiter: "picture.delimiter", Warning, "7.4.2.4", "a picture has a type of slice that its delimiter excludes";
    Idr: "picture.idr", Error, "7.4.3", "an IDR picture has a forbidden value";
    FrameNum: "picture.frame-num", Error, "7.4.3", "frame_num does not follow on, so a reference picture is lost or repeated";
    OrderCount: "picture.order-count", Error, "8.2.1", "the picture order counts give no order of display";
    NonReferenceOrder: "picture.non-reference-order", Warning, "7.4.1.2.2", "consecutive non-reference pictures are not in display order";
    FieldOrder: "picture.field-order", Warning, "D.2.3", "the fields on display do not alternate between top and bottom";

    EarlierReference: "gop.missing-reference", Warning, "8.2.4", "a picture refers to one before the start of the stream";
    MissingReference: "reference.missing", Error, "8.2.4", "a picture refers to one that is not a reference";
    ListLength: "reference.list-length", Warning, "7.4.3.1", "a reference list has more entries than there are references";
    Marking: "reference.marking", Error, "7.4.3.3", "a marking operation is not allowed";
    ReferenceCount: "reference.count", Error, "8.2.5.1", "more frames are references than max_num_ref_frames allows";

    SliceValue: "slice.value", Error, "7.4.3", "a slice has a forbidden value";
    SlicesDiffer: "slice.mismatch", Error, "7.4.3", "the slices of a picture disagree";
    SliceMissing: "slice.missing", Error, "7.4.3", "no slice covers some macroblocks";
    SliceExtent: "slice.extent", Error, "7.4.4", "a slice runs into another, or past the end of the picture";
    SliceCutShort: "slice.cut-short", Error, "7.3.4", "a slice ends inside a macroblock";
    MacroblockValue: "macroblock.value", Error, "7.4.5", "a macroblock has a forbidden value";
    IntraMode: "macroblock.intra-mode", Error, "8.3", "an intra prediction mode is invalid, or lacks its neighbours";
    Weights: "macroblock.weights", Error, "8.4.3", "the two weights of a bi-predicted block add up to too much";
    EmptyPattern: "macroblock.empty-pattern", Warning, "7.4.5", "coded_block_pattern announces coefficients, but all are zero";
    PcmSample: "macroblock.pcm-sample", Warning, "A.2", "a PCM sample is 0, which only the High profiles allow";
    BlockValue: "block.value", Error, "9.2", "a block's coefficient codes are invalid";

    LevelReserved: "level.reserved", Error, "A.3.1", "the profile or the level is not one of the standard's";
    LevelUnknown: "level.unknown", Warning, "A.2", "the profile is scalable or multiview, so no limits are checked";
    ProfileTool: "level.profile", Error, "A.2", "the profile lacks a tool that is used";
    ConstraintFlag: "level.constraint-flag", Error, "7.4.2.1.1", "a constraint flag excludes a tool that is used";
    LevelTool: "level.tool", Error, "A.3.3", "the level lacks a tool that is used";
    DirectInference: "level.direct-inference", Warning, "A.3.3", "direct_8x8_inference_flag is 0, which the profile or the level excludes";
    LevelSize: "level.size", Error, "A.3.1", "the picture is too large for the level";
    LevelPictureBuffer: "level.picture-buffer", Error, "A.3.1", "more frames are stored than the level has room for";
    LevelMacroblockRate: "level.macroblock-rate", Error, "A.3.1", "pictures follow each other too fast for the level";
    LevelBitRate: "level.bit-rate", Error, "A.3.1", "the bit rate is too high for the level";
    LevelBufferSize: "level.buffer-size", Error, "A.3.1", "the buffer is too large for the level";
    LevelCompression: "level.compression", Error, "A.3.1", "a picture is compressed less than the level demands";
    LevelSlices: "level.slices", Error, "A.3.3", "slices are too many or too large for the level";
    LevelVectorRange: "level.vector-range", Error, "A.3.1", "a motion vector is too long for the level";
    LevelVectorCount: "level.vector-count", Warning, "A.3.1", "two consecutive macroblocks have too many vectors for the level";
    MacroblockBits: "level.macroblock-bits", Warning, "A.3.1", "a macroblock takes over 128 bits more than its samples would";

    PictureSize: "buffer.picture-size", Error, "C.3", "a picture is larger than the level's buffer";
    Underflow: "buffer.underflow", Error, "C.3", "the buffer underflows, so a picture is not all there when it is due";
    Overflow: "buffer.overflow", Error, "C.3", "the buffer overflows";
    InitialDelay: "buffer.delay", Error, "C.3", "initial_cpb_removal_delay does not fit the buffer";
    RemovalTime: "buffer.removal-time", Error, "C.1.2", "a picture leaves the buffer no later than the one before it";

    Reorder: "output.reorder", Error, "E.2.1", "frames are reordered further than max_num_reorder_frames allows";
    OutputBuffer: "output.buffer", Error, "C.4", "the decoded picture buffer is too small to show the frames in order";
    OutputTime: "output.time", Error, "D.2.3", "dpb_output_delay contradicts the order of display";
    FixedRate: "output.fixed-rate", Warning, "E.2.1", "the output times do not keep the fixed frame rate";
}
