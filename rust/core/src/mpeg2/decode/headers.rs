//! Follows the headers of a stream, and says how the slices after them are coded.

use std::sync::Arc;

use crate::mpeg2::syntax::{
    DisplayExtension, Header, Matrices, MatrixExtension, PictureCoding, PictureExtension,
    PictureHeader, Sequence, SequenceExtension, SequenceHeader, extension_id, start_code,
};
use crate::picture::{FrameFormat, MAX_PIXELS};
use crate::{Error, Result};

/// The headers of one picture.
#[derive(Debug)]
pub(super) struct PictureHeaders {
    pub offset: u64,
    header: Option<PictureHeader>,
    pub extension: Option<PictureExtension>,
}

impl PictureHeaders {
    pub fn coding(&self, sequence: &Sequence) -> Result<PictureCoding, &'static str> {
        let header = self.header.as_ref().ok_or("the picture header is cut short")?;
        PictureCoding::new(sequence, header, self.extension.as_ref())
    }
}

/// A sequence header whose extensions may still follow.
#[derive(Debug)]
struct Announced {
    offset: u64,
    sequence: Sequence,
    scalable: bool,
}

#[derive(Debug, Default)]
pub(super) struct Headers {
    /// The sequence in force. It is `None` before the first, and during one that cannot be decoded.
    pub sequence: Option<(Arc<Sequence>, Matrices)>,
    /// The picture whose slices come next.
    pub picture: Option<PictureHeaders>,
    /// Why the sequence in force cannot be decoded. One bad bit can look like that, so it is an
    /// error only in the first sequence, when repeated, or at the end.
    pub refusal: Option<Error>,
    announced: Option<Announced>,
}

impl Headers {
    pub fn is_in_sequence(&self) -> bool {
        self.sequence.is_some() || self.announced.is_some()
    }

    /// Takes one header. After [`Error::Malformed`] it has been ignored, and decoding can go on.
    pub fn read(&mut self, offset: u64, code: u8, payload: &[u8]) -> Result<()> {
        let malformed = |what: &str| Error::Malformed(format!("byte {offset}: {what}"));
        match code {
            start_code::SEQUENCE_HEADER => {
                let header =
                    SequenceHeader::read(payload).ok_or("the sequence header is cut short");
                let sequence = Sequence {
                    header: header.and_then(usable).map_err(malformed)?,
                    ..Sequence::default()
                };
                self.announced = Some(Announced { offset, sequence, scalable: false });
            }
            start_code::PICTURE => {
                self.picture = Some(PictureHeaders {
                    offset,
                    header: PictureHeader::read(payload),
                    extension: None,
                });
                self.start_sequence()?;
            }
            start_code::EXTENSION => {
                self.extension(payload).ok_or_else(|| malformed("an extension is cut short"))?
            }
            _ => {}
        }
        Ok(())
    }

    fn extension(&mut self, payload: &[u8]) -> Option<()> {
        let id = payload.first().map_or(0, |byte| byte >> 4);
        if let Some(Announced { sequence, scalable, .. }) = &mut self.announced {
            match id {
                extension_id::SEQUENCE => {
                    sequence.extension = Some(SequenceExtension::read(payload)?)
                }
                _ if sequence.is_mpeg1() => {}
                extension_id::SEQUENCE_DISPLAY => {
                    sequence.display = Some(DisplayExtension::read(payload)?)
                }
                extension_id::SEQUENCE_SCALABLE => *scalable = true,
                _ => {}
            }
        } else if let (Some((sequence, matrices)), Some(picture)) =
            (&mut self.sequence, &mut self.picture)
        {
            match id {
                _ if sequence.is_mpeg1() => {}
                extension_id::PICTURE_CODING => {
                    picture.extension = Some(PictureExtension::read(payload)?)
                }
                extension_id::QUANT_MATRIX => matrices.load(&MatrixExtension::read(payload)?),
                _ => {}
            }
        }
        Some(())
    }

    /// Puts an announced sequence in force.
    fn start_sequence(&mut self) -> Result<()> {
        let Some(announced) = self.announced.take() else { return Ok(()) };
        let before = self.sequence.take().map(|(sequence, _)| sequence);
        self.refusal = announced.refusal();
        if let Some(error) = &self.refusal {
            return if before.is_some() { Ok(()) } else { Err(error.clone()) };
        }
        let matrices = Matrices::new(&announced.sequence.header);
        let unchanged = before.filter(|before| **before == announced.sequence);
        self.sequence = Some((unchanged.unwrap_or_else(|| Arc::new(announced.sequence)), matrices));
        Ok(())
    }
}

fn usable(header: SequenceHeader) -> Result<SequenceHeader, &'static str> {
    let mut matrices = header.intra_matrix.iter().chain(&header.non_intra_matrix);
    if !header.marker {
        Err("the sequence header's marker bit is 0")
    } else if matrices.any(|matrix| matrix.0[1..].contains(&0)) {
        Err("a quantiser matrix has a weight of 0")
    } else {
        Ok(header)
    }
}

impl Announced {
    fn refusal(&self) -> Option<Error> {
        let FrameFormat { width, height, .. } = self.sequence.format();
        let chroma_format =
            self.sequence.extension.as_ref().map(|extension| extension.chroma_format);
        let (kind, why): (fn(String) -> Error, String) = if width == 0 || height == 0 {
            (Error::Malformed, format!("the picture size is {width}x{height}"))
        } else if width * height > MAX_PIXELS {
            (Error::Limit, format!("{width}x{height} is over the limit of {MAX_PIXELS} pixels"))
        } else if self.scalable {
            (
                Error::Unsupported,
                "this is a scalable layer of MPEG-2; only a base layer can be decoded".into(),
            )
        } else if chroma_format == Some(3) {
            (
                Error::Unsupported,
                "the chroma format is 4:4:4; only 4:2:0 and 4:2:2 can be decoded".into(),
            )
        } else {
            return None;
        };
        Some(kind(format!("byte {}: {why}", self.offset)))
    }
}
