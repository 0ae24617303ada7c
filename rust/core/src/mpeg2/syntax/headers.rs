//! The headers of 6.2, field for field as they are sent. Nothing here judges a value.

use super::{Matrix, start_code};
use crate::bits::{BitReader, BitWriter};
use crate::picture::Colour;

/// The four bits after an extension start code (table 6-2).
pub mod extension_id {
    pub const SEQUENCE: u8 = 1;
    pub const SEQUENCE_DISPLAY: u8 = 2;
    pub const QUANT_MATRIX: u8 = 3;
    pub const SEQUENCE_SCALABLE: u8 = 5;
    pub const PICTURE_CODING: u8 = 8;
}

/// A header that follows a start code.
pub trait Header: Sized {
    const START_CODE: u8;
    const EXTENSION_ID: Option<u8>;

    fn read_fields(bits: &mut BitReader<'_>) -> Self;
    fn write_fields(&self, out: &mut BitWriter);

    /// Reads the bytes after the start code; `None` if they are too few.
    fn read(payload: &[u8]) -> Option<Self> {
        let mut bits = BitReader::new(payload);
        if Self::EXTENSION_ID.is_some() {
            bits.read(4);
        }
        let header = Self::read_fields(&mut bits);
        (!bits.is_past_end()).then_some(header)
    }

    /// Writes the start code and the header, and pads to a byte.
    fn write(&self, out: &mut BitWriter) {
        out.put_start_code(Self::START_CODE);
        if let Some(id) = Self::EXTENSION_ID {
            out.put(id.into(), 4);
        }
        self.write_fields(out);
        out.align();
    }
}

/// A field of `width` bits; in a compound field, each number has that width.
trait Field {
    fn get(bits: &mut BitReader<'_>, width: u32) -> Self;
    fn put(&self, out: &mut BitWriter, width: u32);
}

macro_rules! number_fields {
    ($($number:ty),*) => {$(
        impl Field for $number {
            fn get(bits: &mut BitReader<'_>, width: u32) -> Self {
                bits.read(width) as Self
            }

            fn put(&self, out: &mut BitWriter, width: u32) {
                out.put((*self).into(), width);
            }
        }
    )*};
}
number_fields!(u8, u16, u32);

impl Field for bool {
    fn get(bits: &mut BitReader<'_>, width: u32) -> Self {
        bits.read(width) != 0
    }

    fn put(&self, out: &mut BitWriter, width: u32) {
        out.put((*self).into(), width);
    }
}

/// A flag, and the field if it is set.
impl<T: Field> Field for Option<T> {
    fn get(bits: &mut BitReader<'_>, width: u32) -> Self {
        bool::get(bits, 1).then(|| T::get(bits, width))
    }

    fn put(&self, out: &mut BitWriter, width: u32) {
        out.put_flag(self.is_some());
        self.iter().for_each(|field| field.put(out, width));
    }
}

impl<T: Field, const N: usize> Field for [T; N] {
    fn get(bits: &mut BitReader<'_>, width: u32) -> Self {
        std::array::from_fn(|_| T::get(bits, width))
    }

    fn put(&self, out: &mut BitWriter, width: u32) {
        self.iter().for_each(|field| field.put(out, width));
    }
}

impl Field for Matrix {
    fn get(bits: &mut BitReader<'_>, width: u32) -> Self {
        Self::from_sent(Field::get(bits, width))
    }

    fn put(&self, out: &mut BitWriter, width: u32) {
        self.as_sent().put(out, width);
    }
}

impl Field for Colour {
    fn get(bits: &mut BitReader<'_>, width: u32) -> Self {
        let [primaries, transfer, matrix] = Field::get(bits, width);
        Self { primaries, transfer, matrix }
    }

    fn put(&self, out: &mut BitWriter, width: u32) {
        [self.primaries, self.transfer, self.matrix].put(out, width);
    }
}

/// Declares a header's struct, reader and writer from one list of its fields and their widths.
macro_rules! header {
    ($(#[$doc:meta])* $name:ident($code:ident, $id:expr) { $($field:ident: $type:ty = $width:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct $name {
            $(pub $field: $type,)*
        }

        impl Header for $name {
            const START_CODE: u8 = start_code::$code;
            const EXTENSION_ID: Option<u8> = $id;

            fn read_fields(bits: &mut BitReader<'_>) -> Self {
                Self { $($field: Field::get(bits, $width),)* }
            }

            fn write_fields(&self, out: &mut BitWriter) {
                $(self.$field.put(out, $width);)*
            }
        }
    };
}

header! {
    /// A sequence header (6.2.2.1). The rate is in units of 400 bit/s, and the buffer in units of
    /// 16384 bits.
    SequenceHeader(SEQUENCE_HEADER, None) {
        horizontal_size: u16 = 12,
        vertical_size: u16 = 12,
        aspect_ratio_code: u8 = 4,
        frame_rate_code: u8 = 4,
        bit_rate: u32 = 18,
        marker: bool = 1,
        vbv_buffer_size: u16 = 10,
        constrained_parameters: bool = 1,
        intra_matrix: Option<Matrix> = 8,
        non_intra_matrix: Option<Matrix> = 8,
    }
}

header! {
    /// A sequence extension (6.2.2.3). Its sizes and rate are the high bits of the sequence
    /// header's.
    SequenceExtension(EXTENSION, Some(extension_id::SEQUENCE)) {
        profile_and_level: u8 = 8,
        progressive_sequence: bool = 1,
        chroma_format: u8 = 2,
        horizontal_size: u8 = 2,
        vertical_size: u8 = 2,
        bit_rate: u16 = 12,
        marker: bool = 1,
        vbv_buffer_size: u8 = 8,
        low_delay: bool = 1,
        frame_rate_n: u8 = 2,
        frame_rate_d: u8 = 5,
    }
}

header! {
    /// A sequence display extension (6.2.2.4).
    DisplayExtension(EXTENSION, Some(extension_id::SEQUENCE_DISPLAY)) {
        video_format: u8 = 3,
        colour: Option<Colour> = 8,
        horizontal_size: u16 = 14,
        marker: bool = 1,
        vertical_size: u16 = 14,
    }
}

header! {
    /// A group of pictures header (6.2.2.6).
    GroupHeader(GROUP, None) {
        drop_frame: bool = 1,
        hours: u8 = 5,
        minutes: u8 = 6,
        marker: bool = 1,
        seconds: u8 = 6,
        pictures: u8 = 6,
        closed_gop: bool = 1,
        broken_link: bool = 1,
    }
}

header! {
    /// A picture coding extension (6.2.3.1). `f_codes` are by direction, then horizontal and
    /// vertical.
    PictureExtension(EXTENSION, Some(extension_id::PICTURE_CODING)) {
        f_codes: [[u8; 2]; 2] = 4,
        intra_dc_precision: u8 = 2,
        picture_structure: u8 = 2,
        top_field_first: bool = 1,
        frame_pred_frame_dct: bool = 1,
        concealment_motion_vectors: bool = 1,
        q_scale_type: bool = 1,
        intra_vlc_format: bool = 1,
        alternate_scan: bool = 1,
        repeat_first_field: bool = 1,
        chroma_420_type: bool = 1,
        progressive_frame: bool = 1,
        composite_display: Option<u32> = 20,
    }
}

header! {
    /// A quant matrix extension (6.2.3.2).
    MatrixExtension(EXTENSION, Some(extension_id::QUANT_MATRIX)) {
        intra: Option<Matrix> = 8,
        non_intra: Option<Matrix> = 8,
        chroma_intra: Option<Matrix> = 8,
        chroma_non_intra: Option<Matrix> = 8,
    }
}

/// A picture header (6.2.3). `full_pel` and `f_codes` are by direction, and MPEG-2 sends them as
/// false and 7.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PictureHeader {
    pub temporal_reference: u16,
    /// It is 1 to 4 for I, P, B and D.
    pub picture_coding_type: u8,
    pub vbv_delay: u16,
    pub full_pel: [bool; 2],
    pub f_codes: [u8; 2],
}

impl PictureHeader {
    /// Returns how many directions of prediction the picture has.
    pub fn directions(&self) -> usize {
        match self.picture_coding_type {
            2 => 1,
            3 => 2,
            _ => 0,
        }
    }
}

impl Header for PictureHeader {
    const START_CODE: u8 = start_code::PICTURE;
    const EXTENSION_ID: Option<u8> = None;

    fn read_fields(bits: &mut BitReader<'_>) -> Self {
        let mut header = Self {
            temporal_reference: Field::get(bits, 10),
            picture_coding_type: Field::get(bits, 3),
            vbv_delay: Field::get(bits, 16),
            ..Self::default()
        };
        for direction in 0..header.directions() {
            header.full_pel[direction] = Field::get(bits, 1);
            header.f_codes[direction] = Field::get(bits, 3);
        }
        while Option::<u8>::get(bits, 8).is_some() {} // extra_information_picture
        header
    }

    fn write_fields(&self, out: &mut BitWriter) {
        self.temporal_reference.put(out, 10);
        self.picture_coding_type.put(out, 3);
        self.vbv_delay.put(out, 16);
        for direction in 0..self.directions() {
            self.full_pel[direction].put(out, 1);
            self.f_codes[direction].put(out, 3);
        }
        out.put_flag(false); // extra_bit_picture
    }
}
