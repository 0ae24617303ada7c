//! What is known of each coded picture, and its headers' fields by the standard's names.

use std::sync::Arc;

use crate::PictureType;
use crate::mpeg2::syntax::{
    DisplayExtension, GroupHeader, MatrixExtension, PictureExtension, PictureHeader, Sequence,
    SequenceExtension, SequenceHeader, Structure,
};
use crate::stream::Location;

/// The vbv_delay of a variable rate.
const NO_DELAY: u16 = 0xFFFF;

/// A header's name, and its fields as they are sent, without markers and matrices.
pub type Fields = (&'static str, Vec<(&'static str, u32)>);

/// How many of a picture's macroblocks are of each kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    /// The number that were sent as intra, forward, backward and bidirectional.
    pub sent: [u32; 4],
    pub skipped: u32,
    pub lost: u32,
    /// The sum of quantiser_scale over all macroblocks but the lost ones.
    pub scale_sum: u64,
}

impl Census {
    /// Returns the mean of half the quantiser_scale, which is FFmpeg's qscale.
    pub fn quantiser(&self) -> f64 {
        let read = self.sent.iter().sum::<u32>() + self.skipped;
        self.scale_sum as f64 / f64::from(2 * read.max(1))
    }
}

/// One coded picture: a frame or a field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PictureRecord {
    /// The frame's number in coding order, from 0. Two fields share a number.
    pub frame: u64,
    /// The byte at which its picture start code begins.
    pub offset: u64,
    /// Its bytes run from the first header before it to the end of its stuffing, or of an end code
    /// after that.
    pub bytes: std::ops::Range<u64>,
    pub picture_type: PictureType,
    pub structure: Structure,
    pub second_field: bool,
    pub sequence: Arc<Sequence>,
    /// Whether a sequence header came with it.
    pub announced: bool,
    pub group: Option<GroupHeader>,
    pub header: PictureHeader,
    pub extension: Option<PictureExtension>,
    pub matrices: Option<Box<MatrixExtension>>,
    pub census: Census,
    /// The bits in the buffer just before it is removed, if the stream gives a rate.
    pub buffer_level: Option<u64>,
}

impl PictureRecord {
    pub(super) fn location(&self) -> Location {
        Location { offset: self.offset, frame: Some(self.frame) }
    }

    /// Returns its size in bytes.
    pub fn size(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Returns the number of field periods for which it is shown (6.3.10).
    pub fn fields(&self) -> u32 {
        match &self.extension {
            _ if self.structure != Structure::Frame => 1,
            Some(flags) if flags.repeat_first_field && self.sequence.progressive() => {
                4 + 2 * u32::from(flags.top_field_first)
            }
            Some(flags) if flags.repeat_first_field => 3,
            _ => 2,
        }
    }

    /// Returns the length of a field period in seconds.
    pub fn field_period(&self) -> f64 {
        0.5 / self.sequence.frame_rate().value()
    }

    /// Returns its vbv_delay in ticks of 90 kHz, or `None` at a variable rate.
    pub fn vbv_delay(&self) -> Option<u16> {
        Some(self.header.vbv_delay).filter(|&delay| delay != NO_DELAY)
    }

    pub fn time_code(&self) -> Option<String> {
        self.group.as_ref().map(time_code)
    }

    /// Returns the headers that came with it, in order.
    pub fn headers(&self) -> Vec<Fields> {
        let mut headers = if self.announced { sequence_fields(&self.sequence) } else { Vec::new() };
        headers.extend(self.group.as_ref().map(group));
        headers.push(picture_header(&self.header));
        headers.extend(self.extension.as_ref().map(picture_extension));
        headers.extend(self.matrices.as_deref().map(matrix_extension));
        headers
    }
}

pub(super) fn time_code(group: &GroupHeader) -> String {
    let GroupHeader { hours, minutes, seconds, pictures, .. } = group;
    let separator = if group.drop_frame { ';' } else { ':' };
    format!("{hours:02}:{minutes:02}:{seconds:02}{separator}{pictures:02}")
}

pub(super) fn sequence_fields(sequence: &Sequence) -> Vec<Fields> {
    let mut headers = vec![sequence_header(&sequence.header)];
    headers.extend(sequence.extension.as_ref().map(sequence_extension));
    headers.extend(sequence.display.as_ref().map(display_extension));
    headers
}

fn sequence_header(header: &SequenceHeader) -> Fields {
    let fields = vec![
        ("horizontal_size_value", header.horizontal_size.into()),
        ("vertical_size_value", header.vertical_size.into()),
        ("aspect_ratio_information", header.aspect_ratio_code.into()),
        ("frame_rate_code", header.frame_rate_code.into()),
        ("bit_rate_value", header.bit_rate),
        ("vbv_buffer_size_value", header.vbv_buffer_size.into()),
        ("constrained_parameters_flag", header.constrained_parameters.into()),
        ("load_intra_quantiser_matrix", header.intra_matrix.is_some().into()),
        ("load_non_intra_quantiser_matrix", header.non_intra_matrix.is_some().into()),
    ];
    ("sequence_header", fields)
}

fn sequence_extension(extension: &SequenceExtension) -> Fields {
    let fields = vec![
        ("profile_and_level_indication", extension.profile_and_level.into()),
        ("progressive_sequence", extension.progressive_sequence.into()),
        ("chroma_format", extension.chroma_format.into()),
        ("horizontal_size_extension", extension.horizontal_size.into()),
        ("vertical_size_extension", extension.vertical_size.into()),
        ("bit_rate_extension", extension.bit_rate.into()),
        ("vbv_buffer_size_extension", extension.vbv_buffer_size.into()),
        ("low_delay", extension.low_delay.into()),
        ("frame_rate_extension_n", extension.frame_rate_n.into()),
        ("frame_rate_extension_d", extension.frame_rate_d.into()),
    ];
    ("sequence_extension", fields)
}

fn display_extension(display: &DisplayExtension) -> Fields {
    let mut fields = vec![
        ("video_format", display.video_format.into()),
        ("colour_description", display.colour.is_some().into()),
    ];
    if let Some(colour) = display.colour {
        fields.push(("colour_primaries", colour.primaries.into()));
        fields.push(("transfer_characteristics", colour.transfer.into()));
        fields.push(("matrix_coefficients", colour.matrix.into()));
    }
    fields.push(("display_horizontal_size", display.horizontal_size.into()));
    fields.push(("display_vertical_size", display.vertical_size.into()));
    ("sequence_display_extension", fields)
}

fn group(group: &GroupHeader) -> Fields {
    let fields = vec![
        ("drop_frame_flag", group.drop_frame.into()),
        ("time_code_hours", group.hours.into()),
        ("time_code_minutes", group.minutes.into()),
        ("time_code_seconds", group.seconds.into()),
        ("time_code_pictures", group.pictures.into()),
        ("closed_gop", group.closed_gop.into()),
        ("broken_link", group.broken_link.into()),
    ];
    ("group_of_pictures_header", fields)
}

/// The names of these fields are listed by direction.
pub(super) const FULL_PEL_NAMES: [&str; 2] =
    ["full_pel_forward_vector", "full_pel_backward_vector"];
pub(super) const MPEG1_F_CODE_NAMES: [&str; 2] = ["forward_f_code", "backward_f_code"];
pub(super) const F_CODE_NAMES: [[&str; 2]; 2] =
    [["f_code[0][0]", "f_code[0][1]"], ["f_code[1][0]", "f_code[1][1]"]];

/// Returns the name, axis and value of each f_code, and whether the picture can send vectors with
/// it.
pub(super) fn f_codes(
    header: &PictureHeader,
    extension: &PictureExtension,
) -> [(&'static str, usize, u8, bool); 4] {
    let directions = header.directions().max(extension.concealment_motion_vectors.into());
    [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(direction, axis)| {
        let f_code = extension.f_codes[direction][axis];
        (F_CODE_NAMES[direction][axis], axis, f_code, direction < directions)
    })
}

fn picture_header(header: &PictureHeader) -> Fields {
    let mut fields = vec![
        ("temporal_reference", header.temporal_reference.into()),
        ("picture_coding_type", header.picture_coding_type.into()),
        ("vbv_delay", header.vbv_delay.into()),
    ];
    for direction in 0..header.directions() {
        fields.push((FULL_PEL_NAMES[direction], header.full_pel[direction].into()));
        fields.push((MPEG1_F_CODE_NAMES[direction], header.f_codes[direction].into()));
    }
    ("picture_header", fields)
}

fn picture_extension(extension: &PictureExtension) -> Fields {
    let f_codes = extension.f_codes.into_iter().flatten().map(u32::from);
    let f_codes = F_CODE_NAMES.into_iter().flatten().zip(f_codes);
    let flags = [
        ("intra_dc_precision", extension.intra_dc_precision.into()),
        ("picture_structure", extension.picture_structure.into()),
        ("top_field_first", extension.top_field_first.into()),
        ("frame_pred_frame_dct", extension.frame_pred_frame_dct.into()),
        ("concealment_motion_vectors", extension.concealment_motion_vectors.into()),
        ("q_scale_type", extension.q_scale_type.into()),
        ("intra_vlc_format", extension.intra_vlc_format.into()),
        ("alternate_scan", extension.alternate_scan.into()),
        ("repeat_first_field", extension.repeat_first_field.into()),
        ("chroma_420_type", extension.chroma_420_type.into()),
        ("progressive_frame", extension.progressive_frame.into()),
        ("composite_display_flag", extension.composite_display.is_some().into()),
    ];
    ("picture_coding_extension", f_codes.chain(flags).collect())
}

fn matrix_extension(matrices: &MatrixExtension) -> Fields {
    let fields = vec![
        ("load_intra_quantiser_matrix", matrices.intra.is_some().into()),
        ("load_non_intra_quantiser_matrix", matrices.non_intra.is_some().into()),
        ("load_chroma_intra_quantiser_matrix", matrices.chroma_intra.is_some().into()),
        ("load_chroma_non_intra_quantiser_matrix", matrices.chroma_non_intra.is_some().into()),
    ];
    ("quant_matrix_extension", fields)
}
