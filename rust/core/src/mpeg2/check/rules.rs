//! The rules. Their ids are stable, and docs/reference/mpeg2-rules.md lists them.

use crate::stream::{self, rules};

/// One way in which a stream breaks a rule of H.262.
pub type Finding = stream::Finding<Rule>;
pub(super) type Findings = stream::Findings<Rule>;
pub(super) type Reporter<'a> = stream::Reporter<'a, Rule>;

impl Reporter<'_> {
    /// Adds a finding unless the marker bit of `header` is 1.
    pub(super) fn marker(&mut self, header: &str, bit: bool) {
        self.equal(Rule::MarkerBit, header, bit, 1);
    }
}

rules! {
    NoPictures: "stream.no-pictures", Error, "6.2.2", "no picture follows a sequence header";
    LeadingData: "stream.leading-data", Warning, "6.2.2", "data comes before the first sequence header";
    NoEndCode: "stream.no-end-code", Warning, "6.2.2", "the stream has no sequence end code";
    ExtraEndCode: "stream.extra-end-code", Warning, "6.2.2", "a sequence end code is repeated";
    CutShort: "stream.cut-short", Error, "6.2.2", "the stream is cut short";
    Unsupported: "stream.unsupported", Error, "6.3.5", "the sequence's pictures cannot be checked";

    Order: "syntax.order", Error, "6.2.2", "a header is missing or out of place";
    StartCode: "syntax.start-code", Error, "6.2.1", "a start code is not one of the video syntax";
    CutHeader: "syntax.cut-header", Error, "6.2.1", "a start code interrupts a header";
    MarkerBit: "syntax.marker-bit", Error, "6.3.3", "a marker bit is 0";
    TrailingBits: "syntax.trailing-bits", Error, "5.2.3", "the stuffing before a start code is not zero";
    KlvKey: "syntax.klv-key", Warning, "5.2.3", "the stream has the KLV keys that D-10 files wrap each frame in";
    ReservedData: "syntax.reserved-data", Warning, "6.3.1", "reserved data is sent, which decoders discard";

    SequenceValue: "sequence.value", Error, "6.3.3", "a sequence has a forbidden or reserved value";
    DisplayValue: "sequence.display-value", Warning, "6.3.6", "a display hint has a forbidden or reserved value";
    SequenceChanged: "sequence.changed", Error, "6.1.1.6", "a repeated sequence header differs from the one before";
    HintChanged: "sequence.hint-changed", Warning, "6.1.1.6", "a repeated sequence header changes the bit rate or a display hint";
    FrameRateExtension: "sequence.frame-rate-extension", Warning, "8.2", "the frame rate extension is used, which no profile allows";
    MatrixValue: "matrix.value", Error, "6.3.11", "a quantiser matrix is not allowed";
    UnusedValue: "header.unused-value", Warning, "6.3", "a field that decoders ignore lacks its fixed value";

    TimeCode: "gop.time-code", Warning, "6.3.8", "a time code is not valid";
    FirstPicture: "gop.first-picture", Error, "6.1.1.7", "the picture after a sequence or GOP header has the wrong type";
    ClosedGop: "gop.closed", Error, "6.3.8", "a closed GOP is predicted from the GOP before it";
    MissingReference: "gop.missing-reference", Warning, "6.3.8", "a picture is predicted from one before the start of the sequence";

    PictureValue: "picture.value", Error, "6.3.10", "a picture has a forbidden or reserved value";
    PictureDisplay: "picture.display-extension", Warning, "6.3.12", "a picture display extension has no sequence display extension";
    TemporalReference: "picture.temporal-reference", Error, "6.3.9", "a temporal reference does not count the frames in display order";
    FieldPair: "picture.field-pair", Error, "6.1.1.4.1", "field pictures do not make a frame";
    Progressive: "picture.progressive", Error, "6.3.10", "the flags for progressive and interlaced coding contradict each other";
    RepeatField: "picture.repeat-field", Error, "6.3.10", "repeat_first_field is set outside a progressive frame";
    FieldOrder: "picture.field-order", Error, "7.12", "the fields on display do not alternate between top and bottom";
    LowDelay: "picture.low-delay", Error, "6.3.5", "a low-delay sequence has a B picture";

    SliceMissing: "slice.missing", Error, "6.1.2.2", "no slice covers some macroblocks";
    SliceOrder: "slice.order", Error, "6.1.2", "slices overlap or are out of order";
    SliceExtent: "slice.extent", Error, "6.1.2", "a slice leaves its row or the picture";
    SliceCutShort: "slice.cut-short", Error, "6.2.4", "a slice ends inside a macroblock";
    MacroblockCode: "macroblock.code", Error, "Annex B", "a variable-length code is in no table";
    MacroblockValue: "macroblock.value", Error, "6.3.17", "a macroblock has a forbidden or reserved value";
    Skip: "macroblock.skip", Error, "7.6.6", "a macroblock is skipped in an I picture, or after an intra one in a B picture";
    BlockValue: "block.value", Error, "7.2", "a block's coefficients are not allowed";

    VectorOutside: "vector.outside", Error, "7.6.3.8", "a motion vector points outside the picture";
    VectorRange: "vector.range", Error, "7.6.3.2", "a field vector in a frame picture is past half the range of its f_code";
    DualPrime: "vector.dual-prime", Error, "7.6.1", "dual prime is used across a B picture";
    SecondField: "vector.second-field", Error, "7.6.3.5", "the P field of an I frame is predicted from another frame";

    LevelUnknown: "level.unknown", Warning, "8.1", "the profile and level are reserved or scalable, so no limits are checked";
    ProfileTool: "level.profile", Error, "8.2", "the profile lacks a tool that is used";
    LevelSize: "level.size", Error, "8.5", "the picture is too large for the level";
    LevelFrameRate: "level.frame-rate", Error, "8.5", "the frame rate is too high for the level";
    LevelSampleRate: "level.sample-rate", Error, "8.5", "the luma sample rate is too high for the level";
    LevelBitRate: "level.bit-rate", Error, "8.5", "the bit rate is too high for the level";
    LevelBufferSize: "level.buffer-size", Error, "8.5", "the buffer is too large for the level";
    LevelFCode: "level.f-code", Error, "8.3", "the range of the vectors is too long for the level";
    LevelDisplay: "level.display", Warning, "8.2", "the profile excludes this way to display the pictures";
    MacroblockBits: "level.macroblock-bits", Warning, "8.2", "more than two macroblocks of a row take over 4608 bits";
    Constrained: "level.constrained", Error, "D.9", "an MPEG-1 stream is past the constrained parameters that it claims";

    NoRate: "buffer.no-rate", Warning, "6.3.3", "the bit rate is MPEG-1's mark for a variable rate, so only each picture's size is held to the buffer";
    PictureSize: "buffer.picture-size", Error, "C.5", "a picture is larger than the buffer";
    Underflow: "buffer.underflow", Error, "C.6", "the buffer underflows, so a picture is not all there when it is due";
    Overflow: "buffer.overflow", Error, "C.5", "the buffer overflows";
    DelayRate: "buffer.delay", Error, "C.3.1", "vbv_delay needs the data to arrive faster than the bit rate";
    MixedDelay: "buffer.mixed-delay", Error, "6.3.9", "vbv_delay is 0xFFFF in only some pictures of a sequence";
}
