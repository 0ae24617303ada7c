//! The values of a picture's headers (6.3.9 to 6.3.11).

use super::record::{FULL_PEL_NAMES, MPEG1_F_CODE_NAMES, f_codes};
use super::rules::Reporter;
use super::{Rule, sequence_values};
use crate::mpeg2::syntax::{MatrixExtension, PictureExtension, PictureHeader, Sequence, Structure};
use crate::picture::Chroma;

const UNUSED_F_CODE: u8 = 15;

pub(super) fn header(header: &PictureHeader, sequence: &Sequence, report: &mut Reporter<'_>) {
    let types = if sequence.is_mpeg1() { 4 } else { 3 };
    report.within(Rule::PictureValue, "picture_coding_type", header.picture_coding_type, 1, types);
    for direction in 0..header.directions() {
        let field = MPEG1_F_CODE_NAMES[direction];
        let f_code = header.f_codes[direction];
        if sequence.is_mpeg1() {
            report.within(Rule::PictureValue, field, f_code, 1, 7);
        } else {
            report.equal(Rule::UnusedValue, field, f_code, 7);
            let full_pel = header.full_pel[direction];
            report.equal(Rule::UnusedValue, FULL_PEL_NAMES[direction], full_pel, 0);
        }
    }
    if header.directions() == 2 && sequence.low_delay() {
        report.add(Rule::LowDelay, "", "B", "I or P");
    }
}

pub(super) fn extension(
    header: &PictureHeader,
    extension: &PictureExtension,
    sequence: &Sequence,
    report: &mut Reporter<'_>,
) {
    for (field, _, f_code, used) in f_codes(header, extension) {
        if !used && matches!(header.picture_coding_type, 1..=3) {
            report.equal(Rule::UnusedValue, "an unused f_code", f_code, UNUSED_F_CODE.into());
        } else if !matches!(f_code, 1..=9 | UNUSED_F_CODE) {
            report.add(Rule::PictureValue, field, f_code, "1 to 9, or 15");
        }
    }
    let &PictureExtension {
        picture_structure: structure,
        top_field_first,
        frame_pred_frame_dct: frame_only,
        repeat_first_field,
        progressive_frame: progressive,
        ..
    } = extension;
    report.within(Rule::PictureValue, "picture_structure", structure, 1, 3);
    let is_420 = sequence.format().chroma == Chroma::Yuv420;
    let chroma_type = u64::from(is_420 && progressive);
    report.equal(Rule::UnusedValue, "chroma_420_type", extension.chroma_420_type, chroma_type);

    let clash = Rule::Progressive;
    let is_field = matches!(structure, 1 | 2);
    if sequence.progressive() {
        report.equal(clash, "progressive_frame in a progressive sequence", progressive, 1);
        report.equal(clash, "frame_pred_frame_dct in a progressive sequence", frame_only, 1);
        if is_field {
            let field = "picture_structure in a progressive sequence";
            report.equal(clash, field, structure, Structure::Frame as u64);
        }
        if !repeat_first_field {
            let field = "top_field_first in a progressive sequence, with no repeat";
            report.equal(Rule::UnusedValue, field, top_field_first, 0);
        }
    } else if is_field {
        report.equal(clash, "progressive_frame in a field picture", progressive, 0);
        report.equal(clash, "frame_pred_frame_dct in a field picture", frame_only, 0);
        report.equal(Rule::UnusedValue, "top_field_first in a field picture", top_field_first, 0);
        report.equal(Rule::RepeatField, "in a field picture", repeat_first_field, 0);
    } else if !progressive {
        report.equal(Rule::RepeatField, "in an interlaced frame", repeat_first_field, 0);
    }
}

pub(super) fn matrices(matrices: &MatrixExtension, sequence: &Sequence, report: &mut Reporter<'_>) {
    let chroma = [matrices.chroma_intra, matrices.chroma_non_intra];
    sequence_values::matrices([matrices.intra, matrices.non_intra], report);
    sequence_values::matrices(chroma, report);
    if sequence.format().chroma == Chroma::Yuv420 && chroma != [None; 2] {
        report.add(Rule::MatrixValue, "a chroma matrix in 4:2:0", "present", "absent");
    }
}
