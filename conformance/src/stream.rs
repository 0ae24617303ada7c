//! A stream as data, which can be changed at will before it is written.

use macroblock::bits::BitWriter;
use macroblock::dsp::Scalar;
use macroblock::mpeg2::syntax::{
    GroupHeader, Header, Macroblock, MatrixExtension, PictureCoding, PictureExtension,
    PictureHeader, Place, Sequence, SliceWriter, start_code,
};

#[derive(Clone, Debug, Default)]
pub struct Stream(pub Vec<Item>);

#[derive(Clone, Debug)]
pub enum Item {
    Sequence(Box<Sequence>),
    Group(GroupHeader),
    Picture(Box<Picture>),
    Bytes(Vec<u8>),
    EndCode,
}

#[derive(Clone, Debug)]
pub struct Picture {
    pub header: PictureHeader,
    pub extension: Option<PictureExtension>,
    pub matrices: Option<MatrixExtension>,
    /// Any further extensions and user data, with their start codes.
    pub extras: Vec<u8>,
    /// How the slices are written, whatever the headers have been changed to.
    pub coding: PictureCoding,
    pub slices: Vec<Slice>,
    /// Whether it may be predicted forward, and whether it may use dual prime.
    pub forward: bool,
    pub dual_prime: bool,
    /// Whether it is the P field of an I frame (7.6.3.5).
    pub first_field_only: bool,
}

#[derive(Clone, Debug)]
pub struct Slice {
    pub first: Place,
    pub quantiser_code: u8,
    /// The bytes that each follow a 1 bit in the header. MPEG-2 has intra_slice in the first.
    pub flags: Vec<u8>,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug)]
pub enum Step {
    Coded(Box<Macroblock>),
    Skip,
    /// A value, and its length in bits.
    Bits(u32, u32),
}

impl Stream {
    pub fn bytes(&self) -> Vec<u8> {
        self.0.iter().flat_map(Item::bytes).collect()
    }

    pub fn pictures(&mut self) -> impl Iterator<Item = &mut Picture> {
        self.0.iter_mut().filter_map(|item| match item {
            Item::Picture(picture) => Some(&mut **picture),
            _ => None,
        })
    }
}

impl Item {
    pub fn bytes(&self) -> Vec<u8> {
        let mut out = BitWriter::new();
        match self {
            Self::Sequence(sequence) => sequence.write(&mut out),
            Self::Group(group) => group.write(&mut out),
            Self::Picture(picture) => picture.write(&mut out),
            Self::Bytes(bytes) => return bytes.clone(),
            Self::EndCode => out.put_start_code(start_code::SEQUENCE_END),
        }
        out.into_bytes()
    }
}

impl Picture {
    fn write(&self, out: &mut BitWriter) {
        self.header.write(out);
        self.extension.iter().for_each(|extension| extension.write(out));
        self.matrices.iter().for_each(|matrices| matrices.write(out));
        self.extras.iter().for_each(|&byte| out.put(byte.into(), 8));
        for slice in &self.slices {
            let mut writer = slice.start(out, &self.coding);
            slice.steps.iter().for_each(|step| step.write(&mut writer, out));
        }
    }
}

impl Slice {
    /// Writes its header.
    pub fn start<'a>(&self, out: &mut BitWriter, coding: &'a PictureCoding) -> SliceWriter<'a> {
        let writer = SliceWriter::start(out, coding, self.first, self.quantiser_code);
        for &flags in &self.flags {
            out.rewind(out.position() - 1);
            out.put((0x100 | u32::from(flags)) << 1, 10);
        }
        writer
    }
}

impl Step {
    pub fn write(&self, writer: &mut SliceWriter<'_>, out: &mut BitWriter) {
        match self {
            Self::Coded(record) => writer.macroblock(Scalar, out, record),
            Self::Skip => writer.skip(),
            Self::Bits(value, length) => out.put(*value, *length),
        }
    }
}
