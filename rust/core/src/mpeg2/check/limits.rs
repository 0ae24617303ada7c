//! The limits of the profile and level (clause 8), and MPEG-1's constrained parameters.

use super::grammar::PICTURE_SPATIAL_SCALABLE;
use super::rules::Reporter;
use super::{PictureRecord, Rule, record};
use crate::PictureType;
use crate::mpeg2::syntax::levels::Level;
use crate::mpeg2::syntax::{Sequence, Structure};
use crate::picture::{Chroma, FrameFormat, Ratio};

/// This is MPEG-1's bit rate for "variable". Encoders that were given no rate send it in MPEG-2
/// too.
const NO_RATE: u64 = 0x3FFFF * 400;

pub(super) fn level_of(sequence: &Sequence) -> Option<Level> {
    Level::with_code(sequence.extension.as_ref()?.profile_and_level)
}

/// Returns the bit rate in bits a second, if the sequence really states one.
pub(super) fn stated_rate(sequence: &Sequence) -> Option<u64> {
    Some(sequence.bit_rate()).filter(|&rate| rate != 0 && rate != NO_RATE)
}

pub(super) fn sequence(sequence: &Sequence, report: &mut Reporter<'_>) {
    let Some(extension) = &sequence.extension else {
        if sequence.header.constrained_parameters {
            constrained_sequence(sequence, report);
        }
        return;
    };
    if sequence.bit_rate() == NO_RATE {
        report.add(Rule::NoRate, "", "0x3FFFF", "an upper bound of the rate");
    }
    let Some(level) = level_of(sequence) else {
        let found = format_args!("{:#04X}", extension.profile_and_level);
        let known = "a level of the Simple, Main, High or 4:2:2 profile";
        return report.add(Rule::LevelUnknown, "", found, known);
    };
    let FrameFormat { width, height, chroma } = sequence.format();
    if chroma == Chroma::Yuv422 && !level.allows_422() {
        report.add(Rule::ProfileTool, "chroma_format", "4:2:2", "4:2:0");
    }
    report.at_most(Rule::LevelSize, "width", width as u64, level.width as u64, "samples");
    report.at_most(Rule::LevelSize, "height", height as u64, level.height as u64, "lines");
    let frame_rate = sequence.frame_rate();
    let max = level.frames_per_second;
    if frame_rate.value() > max.into() {
        let found = format_args!("{frame_rate} Hz");
        report.add(Rule::LevelFrameRate, "", found, format_args!("at most {max}"));
    }
    let samples = 256 * macroblock_rate(sequence);
    let max = level.sample_rate_for(chroma);
    report.at_most(Rule::LevelSampleRate, "", samples, max, "samples/s");
    let bit_rate = stated_rate(sequence).unwrap_or(0);
    report.at_most(Rule::LevelBitRate, "", bit_rate, level.bit_rate, "bit/s");
    report.at_most(Rule::LevelBufferSize, "", sequence.buffer_size(), level.buffer_size, "bits");

    if !level.allows_422() && sequence.header.aspect_ratio_code == 4 {
        report.add(Rule::LevelDisplay, "aspect_ratio_information", 4, "1 to 3");
    }
    if is_main_level(level) && height > 480 && frame_rate != Ratio(25, 1) {
        let found = format_args!("{frame_rate} Hz");
        report.add(Rule::LevelDisplay, "the frame rate of over 480 lines", found, "25 Hz");
    }
}

/// Whether it is the Main or the Simple profile at Main level, for which 8.2.1 has further limits.
fn is_main_level(level: Level) -> bool {
    matches!(level.code, 0x48 | 0x58)
}

/// Reports a scalable extension in the Simple, Main or 4:2:2 profile (table 8-5), and returns
/// whether it did.
pub(super) fn scalable_extension(
    sequence: &Sequence,
    name: &str,
    report: &mut Reporter<'_>,
) -> bool {
    let is_forbidden = level_of(sequence).is_some_and(|level| !level.allows_scalability());
    if is_forbidden {
        report.add(Rule::ProfileTool, name, "present", "absent");
    }
    is_forbidden
}

/// Checks a picture's scalable extension, in a sequence that has none.
pub(super) fn picture_scalable_extension(sequence: &Sequence, id: u8, report: &mut Reporter<'_>) {
    let name = match id {
        PICTURE_SPATIAL_SCALABLE => "picture_spatial_scalable_extension",
        _ => "picture_temporal_scalable_extension",
    };
    if !scalable_extension(sequence, name, report) {
        report.add(Rule::Order, name, name, "none without a sequence scalable extension");
    }
}

/// Macroblocks a second, rounded down.
fn macroblock_rate(sequence: &Sequence) -> u64 {
    let (columns, rows) = sequence.grid();
    let Ratio(frames, seconds) = sequence.frame_rate();
    (columns * rows) as u64 * u64::from(frames) / u64::from(seconds)
}

/// Checks MPEG-1's constrained parameters (ISO/IEC 11172-2, 2.4.3.2).
fn constrained_sequence(sequence: &Sequence, report: &mut Reporter<'_>) {
    let format = sequence.format();
    let (columns, rows) = sequence.grid();
    for (detail, found, max, unit) in [
        ("width", format.width as u64, 768, "samples"),
        ("height", format.height as u64, 576, "lines"),
        ("area", (columns * rows) as u64, 396, "macroblocks"),
        ("macroblock rate", macroblock_rate(sequence), 396 * 25, "macroblocks/s"),
        ("frame rate", sequence.frame_rate().value().ceil() as u64, 30, "Hz"),
        ("bit rate", stated_rate(sequence).unwrap_or(0), 1_856_000, "bit/s"),
        ("buffer size", sequence.buffer_size(), 327_680, "bits"),
    ] {
        report.at_most(Rule::Constrained, detail, found, max, unit);
    }
}

pub(super) fn picture(picture: &PictureRecord, report: &mut Reporter<'_>) {
    let PictureRecord { sequence, header, .. } = picture;
    if sequence.is_mpeg1() && sequence.header.constrained_parameters {
        let f_code = header.f_codes[0].max(header.f_codes[1]);
        report.within(Rule::Constrained, "f_code", f_code.max(1), 1, 4);
    }
    let (Some(level), Some(extension)) = (level_of(sequence), &picture.extension) else { return };
    let is_b = picture.picture_type == PictureType::B;
    if is_b && !level.allows_b_pictures() {
        report.add(Rule::ProfileTool, "picture_coding_type", "B", "I or P");
    }
    let [bits, max] = [extension.intra_dc_precision, level.dc_precision].map(|p| 8 + u64::from(p));
    report.at_most(Rule::ProfileTool, "intra_dc_precision", bits, max, "bits");
    let max = level.f_codes_for(picture.structure);
    for (field, axis, f_code, used) in record::f_codes(header, extension) {
        if used && (1..=9).contains(&f_code) {
            report.within(Rule::LevelFCode, field, f_code, 1, max[axis].into());
        }
    }

    // Table 8-7, and the lines after it.
    if extension.repeat_first_field && picture.structure == Structure::Frame {
        let code = sequence.header.frame_rate_code;
        if code < if sequence.progressive() { 7 } else { 3 } {
            report.add(Rule::LevelDisplay, "repeat_first_field at this frame rate", 1, 0);
        } else if is_b && is_main_level(level) && code == 3 {
            report.add(Rule::LevelDisplay, "repeat_first_field in a B picture at 25 Hz", 1, 0);
        }
    }
}
