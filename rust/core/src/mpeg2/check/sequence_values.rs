//! The values of a sequence's headers (6.3.3 to 6.3.8), and their repeats (6.1.1.6).

use super::record::{sequence_fields, time_code};
use super::rules::Reporter;
use super::{Rule, limits};
use crate::mpeg2::syntax::{DisplayExtension, FRAME_RATES, GroupHeader, Matrix, Sequence};
use crate::picture::{FrameFormat, MAX_PIXELS};

/// Returns whether the sequence's slices can be read.
pub(super) fn check(sequence: &Sequence, scalable: bool, report: &mut Reporter<'_>) -> bool {
    let header = &sequence.header;
    let value = Rule::SequenceValue;
    report.marker("sequence header", header.marker);
    report.within(value, "horizontal_size_value", header.horizontal_size, 1, 4095);
    report.within(value, "vertical_size_value", header.vertical_size, 1, 4095);
    let aspects = if sequence.is_mpeg1() { 14 } else { 4 };
    report.within(value, "aspect_ratio_information", header.aspect_ratio_code, 1, aspects);
    report.within(value, "frame_rate_code", header.frame_rate_code, 1, 8);
    if sequence.bit_rate() == 0 {
        report.add(value, "bit_rate", 0, "at least 1");
    }
    matrices([header.intra_matrix, header.non_intra_matrix], report);
    let mut chroma_format = 1;
    if let Some(extension) = &sequence.extension {
        chroma_format = extension.chroma_format;
        report.marker("sequence extension", extension.marker);
        report.within(value, "chroma_format", chroma_format, 1, 3);
        let constrained = header.constrained_parameters;
        report.equal(Rule::UnusedValue, "constrained_parameters_flag", constrained, 0);
        let n = extension.frame_rate_n + 1;
        let d = extension.frame_rate_d + 1;
        if (n, d) != (1, 1) {
            report.add(Rule::FrameRateExtension, "", format_args!("a factor of {n}/{d}"), "1/1");
        }
    }
    if let Some(display) = &sequence.display {
        display_values(display, report);
    }

    let FrameFormat { width, height, .. } = sequence.format();
    if scalable {
        limits::scalable_extension(sequence, "sequence_scalable_extension", report);
        report.add(Rule::Unsupported, "sequence_scalable_extension", "present", "absent");
    } else if chroma_format == 3 {
        report.add(Rule::Unsupported, "chroma_format", "4:4:4", "4:2:0 or 4:2:2");
    } else if width * height > MAX_PIXELS {
        let pixels = (width * height) as u64;
        report.at_most(Rule::Unsupported, "size", pixels, MAX_PIXELS as u64, "pixels");
    } else {
        limits::sequence(sequence, report);
        return width * height > 0;
    }
    false
}

fn display_values(display: &DisplayExtension, report: &mut Reporter<'_>) {
    report.marker("sequence display extension", display.marker);
    report.within(Rule::DisplayValue, "video_format", display.video_format, 0, 5);
    let Some(colour) = display.colour else { return };
    // Later editions and H.273 have filled the top of these tables, but never 0 and 3.
    for (field, code) in [
        ("colour_primaries", colour.primaries),
        ("transfer_characteristics", colour.transfer),
        ("matrix_coefficients", colour.matrix),
    ] {
        if matches!(code, 0 | 3) {
            report.add(Rule::DisplayValue, field, code, "neither 0 nor 3");
        }
    }
}

/// Checks an intra and a non-intra matrix (6.3.11).
pub(super) fn matrices([intra, non_intra]: [Option<Matrix>; 2], report: &mut Reporter<'_>) {
    let mut used = non_intra.iter().flat_map(|matrix| &matrix.0);
    if used.any(|&weight| weight == 0) || intra.is_some_and(|matrix| matrix.0[1..].contains(&0)) {
        report.add(Rule::MatrixValue, "a weight", 0, "1 to 255");
    }
    if let Some(Matrix([first, ..])) = intra {
        report.equal(Rule::UnusedValue, "the first weight of an intra matrix", first, 8);
    }
}

/// Returns whether `sequence` continues the one `before`.
pub(super) fn repeat(before: &Sequence, sequence: &Sequence, report: &mut Reporter<'_>) -> bool {
    if before == sequence {
        return true;
    }
    let version = |sequence: &Sequence| if sequence.is_mpeg1() { "MPEG-1" } else { "MPEG-2" };
    if before.is_mpeg1() != sequence.is_mpeg1() {
        report.add(Rule::SequenceChanged, "sequence_extension", version(sequence), version(before));
        return false;
    }
    if before.display.is_some() != sequence.display.is_some() {
        let [found, wanted] =
            [sequence, before].map(|s| s.display.as_ref().map_or("absent", |_| "present"));
        report.add(Rule::HintChanged, "sequence_display_extension", found, wanted);
    }
    let mut continues = true;
    let headers = sequence_fields(before).into_iter().zip(sequence_fields(sequence));
    for ((header, wanted), (_, found)) in headers {
        for ((field, wanted), (same_field, found)) in wanted.into_iter().zip(found) {
            if field != same_field || found == wanted || field.starts_with("load_") {
                continue;
            }
            let is_hint = header == "sequence_display_extension"
                || field == "aspect_ratio_information"
                || field.starts_with("bit_rate");
            let rule = if is_hint { Rule::HintChanged } else { Rule::SequenceChanged };
            report.add(rule, field, found, wanted);
            continues &= is_hint;
        }
    }
    continues
}

pub(super) fn group(group: &GroupHeader, sequence: &Sequence, report: &mut Reporter<'_>) {
    report.marker("time code", group.marker);
    report.within(Rule::TimeCode, "time_code_hours", group.hours, 0, 23);
    report.within(Rule::TimeCode, "time_code_minutes", group.minutes, 0, 59);
    report.within(Rule::TimeCode, "time_code_seconds", group.seconds, 0, 59);
    report.within(Rule::TimeCode, "time_code_pictures", group.pictures, 0, 59);
    if sequence.frame_rate() != FRAME_RATES[3] {
        let field = "drop_frame_flag at another rate than 29.97 Hz";
        report.equal(Rule::TimeCode, field, group.drop_frame, 0);
    } else if group.drop_frame
        && !group.minutes.is_multiple_of(10)
        && group.seconds == 0
        && group.pictures < 2
    {
        report.add(Rule::TimeCode, "a dropped number", time_code(group), "picture 2 or later");
    }
}
