//! The headers before the slices of an MPEG-1/2 frame, for code that carries frames undecoded.

use macroblock::bits::BitReader;
use macroblock::mpeg2::syntax::{
    GroupHeader, Header, PictureExtension, PictureHeader, Sequence, SequenceExtension,
    SequenceHeader, Structure,
};
use pyo3::prelude::*;

/// The bytes of a sequence header up to and including its frame_rate_code.
const SIZE_AND_RATE_BYTES: usize = 4;

/// Real headers take far fewer bytes than this, which bounds the work for each packet.
const MAX_HEADER_BYTES: usize = 1 << 17;

/// The bytes before the first slice.
fn above_slices(data: &[u8]) -> &[u8] {
    let data = &data[..data.len().min(MAX_HEADER_BYTES)];
    let first_slice = data.windows(4).position(|bytes| matches!(bytes, [0, 0, 1, 0x01..=0xAF]));
    &data[..first_slice.unwrap_or(data.len())]
}

/// The bytes after the start code of the first header of this type.
fn find<H: Header>(data: &[u8]) -> Option<&[u8]> {
    let start_code = [0, 0, 1, H::START_CODE];
    let starts = data.windows(4).enumerate().filter(|(_, bytes)| *bytes == start_code);
    starts.map(|(offset, _)| &data[offset + 4..]).find(|payload| match H::EXTENSION_ID {
        Some(id) => payload.first().is_some_and(|byte| byte >> 4 == id),
        None => true,
    })
}

/// Reads a header that a lost packet may have cut short. Its missing bits read as zeros.
fn read_padded<H: Header>(payload: &[u8]) -> H {
    let mut bits = BitReader::new(payload);
    if H::EXTENSION_ID.is_some() {
        bits.read(4);
    }
    H::read_fields(&mut bits)
}

fn time_code(group: &GroupHeader) -> String {
    let GroupHeader { hours, minutes, seconds, pictures, .. } = group;
    let mark = if group.drop_frame { ';' } else { ':' };
    format!("{hours:02}:{minutes:02}:{seconds:02}{mark}{pictures:02}")
}

/// What a sequence header and its extension say of the size and the timing of their frames.
#[pyclass(frozen, get_all, module = "macroblock._core")]
#[derive(Clone)]
struct Mpeg2Sequence {
    width: usize,
    height: usize,
    rows: usize,
    chroma_format: Option<u8>,
    frame_rate: (u32, u32),
    progressive: bool,
    low_delay: bool,
}

impl Mpeg2Sequence {
    fn of(sequence: &Sequence) -> Self {
        let frame_rate = sequence.frame_rate();
        Self {
            width: sequence.format().width,
            height: sequence.format().height,
            rows: sequence.grid().1,
            chroma_format: sequence.extension.as_ref().map(|extension| extension.chroma_format),
            frame_rate: (frame_rate.0, frame_rate.1),
            progressive: sequence.progressive(),
            low_delay: sequence.low_delay(),
        }
    }

    fn read(data: &[u8]) -> Option<Self> {
        let header = find::<SequenceHeader>(data).filter(|h| h.len() >= SIZE_AND_RATE_BYTES)?;
        let extension = find::<SequenceExtension>(data).and_then(Header::read);
        Some(Self::of(&Sequence { header: read_padded(header), extension, display: None }))
    }
}

#[pymethods]
impl Mpeg2Sequence {
    #[new]
    fn new() -> Self {
        Self::of(&Sequence::default())
    }
}

/// What stands before a frame's first slice. Whatever is missing or cut short reads as zeros.
#[pyclass(frozen, get_all, module = "macroblock._core")]
struct Mpeg2Headers {
    size: usize,
    sequence: Option<Mpeg2Sequence>,
    starts_group: bool,
    closed_gop: bool,
    time_code: Option<String>,
    temporal_reference: u16,
    picture_type: u8,
    full_pel: [bool; 2],
    f_codes: (u8, u8),
    is_field: bool,
    top_field_first: bool,
    repeat_first_field: bool,
    progressive_frame: bool,
}

#[pymethods]
impl Mpeg2Headers {
    #[new]
    fn new(data: &[u8]) -> Self {
        let data = above_slices(data);
        let picture: PictureHeader =
            find::<PictureHeader>(data).map(read_padded).unwrap_or_default();
        let extension: PictureExtension =
            find::<PictureExtension>(data).map(read_padded).unwrap_or_default();
        let group: Option<GroupHeader> = find::<GroupHeader>(data).map(read_padded);
        let fields = [Structure::TopField as u8, Structure::BottomField as u8];
        Self {
            size: data.len(),
            sequence: Mpeg2Sequence::read(data),
            starts_group: group.is_some(),
            closed_gop: group.as_ref().is_some_and(|group| group.closed_gop),
            time_code: group.as_ref().map(time_code),
            temporal_reference: picture.temporal_reference,
            picture_type: picture.picture_coding_type,
            full_pel: picture.full_pel,
            f_codes: picture.f_codes.into(),
            is_field: fields.contains(&extension.picture_structure),
            top_field_first: extension.top_field_first,
            repeat_first_field: extension.repeat_first_field,
            progressive_frame: extension.progressive_frame,
        }
    }

    #[getter]
    fn key(&self) -> bool {
        self.sequence.is_some() && self.picture_type == 1
    }

    /// The seconds for which the frame is shown (6.3.10).
    fn duration(&self, sequence: &Mpeg2Sequence) -> f64 {
        let fields = match (self.repeat_first_field, sequence.progressive, self.top_field_first) {
            (false, ..) => 2.0,
            (true, false, _) => 3.0,
            (true, true, false) => 4.0,
            (true, true, true) => 6.0,
        };
        let (frames, seconds) = sequence.frame_rate;
        fields / (2.0 * (f64::from(frames) / f64::from(seconds)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Mpeg2Sequence>()?;
    module.add_class::<Mpeg2Headers>()
}
