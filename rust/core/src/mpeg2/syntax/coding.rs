//! Everything in the headers that decides how a picture's slices are coded.

use super::tables::QUANTISER_SCALES;
use super::{
    ALTERNATE_SCAN, Motion, PictureExtension, PictureHeader, Prediction, Sequence, ZIGZAG_SCAN,
};
use crate::PictureType;
use crate::dsp::mpeg2::scan::Scan;
use crate::picture::Chroma;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structure {
    TopField = 1,
    BottomField = 2,
    Frame = 3,
}

impl Structure {
    /// Returns 0 for a top field and 1 for a bottom field.
    #[inline(always)]
    pub fn parity(self) -> Option<usize> {
        (self != Self::Frame).then_some(self as usize - 1)
    }
}

#[derive(Clone, Debug)]
pub struct PictureCoding {
    pub mpeg1: bool,
    pub chroma: Chroma,
    /// Macroblocks across and down this picture, which may be a field.
    pub columns: usize,
    pub rows: usize,
    /// Whether slices carry slice_vertical_position_extension.
    pub tall: bool,
    pub picture_type: PictureType,
    pub structure: Structure,
    /// The f_codes of each direction, horizontal and then vertical.
    pub f_codes: [[u8; 2]; 2],
    pub full_pel: [bool; 2],
    pub intra_dc_precision: u8,
    pub top_field_first: bool,
    pub frame_pred_frame_dct: bool,
    pub concealment_motion_vectors: bool,
    pub q_scale_type: bool,
    pub intra_vlc_format: bool,
    pub alternate_scan: bool,
}

impl PictureCoding {
    /// Derives how the slices are coded. It fails, with the reason, if the headers leave no way to
    /// read them.
    pub fn new(
        sequence: &Sequence,
        header: &PictureHeader,
        extension: Option<&PictureExtension>,
    ) -> Result<Self, &'static str> {
        let mpeg1 = sequence.is_mpeg1();
        let implied = PictureExtension {
            f_codes: header.f_codes.map(|f_code| [f_code; 2]),
            picture_structure: Structure::Frame as u8,
            frame_pred_frame_dct: true,
            ..PictureExtension::default()
        };
        let extension = if mpeg1 { Some(&implied) } else { extension };
        let extension = extension.ok_or("the picture has no coding extension")?;
        let picture_type = match header.picture_coding_type {
            1 => PictureType::I,
            2 => PictureType::P,
            3 => PictureType::B,
            4 if mpeg1 => PictureType::D,
            _ => return Err("the picture's coding type is forbidden or reserved"),
        };
        let structure = match extension.picture_structure {
            1 => Structure::TopField,
            2 => Structure::BottomField,
            3 => Structure::Frame,
            _ => return Err("the picture's structure is reserved"),
        };
        let (format, (columns, rows)) = (sequence.format(), sequence.grid());
        let is_frame = structure == Structure::Frame;
        Ok(Self {
            mpeg1,
            chroma: format.chroma,
            columns,
            rows: if is_frame { rows } else { rows.div_ceil(2) },
            tall: !mpeg1 && format.height > 2800,
            picture_type,
            structure,
            f_codes: extension.f_codes,
            full_pel: header.full_pel.map(|full_pel| full_pel && mpeg1),
            intra_dc_precision: extension.intra_dc_precision,
            top_field_first: extension.top_field_first,
            frame_pred_frame_dct: extension.frame_pred_frame_dct && is_frame,
            concealment_motion_vectors: extension.concealment_motion_vectors,
            q_scale_type: extension.q_scale_type,
            intra_vlc_format: extension.intra_vlc_format,
            alternate_scan: extension.alternate_scan,
        })
    }

    #[inline(always)]
    pub fn is_frame(&self) -> bool {
        self.structure == Structure::Frame
    }

    #[inline(always)]
    pub fn scan(&self) -> &'static Scan {
        if self.alternate_scan { &ALTERNATE_SCAN } else { &ZIGZAG_SCAN }
    }

    /// Returns the number of blocks in a macroblock.
    #[inline(always)]
    pub fn blocks(&self) -> usize {
        if self.chroma == Chroma::Yuv420 { 6 } else { 8 }
    }

    /// Returns the value of [`Macroblock::coded`](super::Macroblock::coded) when every block is
    /// coded.
    #[inline(always)]
    pub fn all_blocks(&self) -> u8 {
        u8::MAX >> (8 - self.blocks())
    }

    #[inline(always)]
    pub fn quantiser_scale(&self, code: u8) -> u8 {
        QUANTISER_SCALES[usize::from(self.q_scale_type)][usize::from(code) % 32]
    }

    /// Returns zero vectors, one to a direction, into the frame or the field of this picture's
    /// parity.
    #[inline(always)]
    pub fn still_motion(&self, directions: u8) -> Motion {
        let Some(parity) = self.structure.parity() else {
            return Motion { directions, ..Motion::default() };
        };
        let field = |direction: u8| [parity as u8 & (directions >> direction), 0];
        Motion {
            directions,
            prediction: Prediction::Field,
            fields: [field(0), field(1)],
            ..Motion::default()
        }
    }

    /// Returns how many vectors a direction of this prediction sends (tables 6-17 and 6-18).
    #[inline(always)]
    pub fn vector_count(&self, prediction: Prediction) -> usize {
        let two = prediction == Prediction::Halves
            || (prediction == Prediction::Field && self.is_frame());
        1 + usize::from(two)
    }
}
