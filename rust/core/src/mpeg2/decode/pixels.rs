//! Decodes a picture into a frame.

use super::bands::{Output, Picture, Scratch};
use super::origins::{Origins, origin_of, take_origins};
use super::prefetch::Prefetcher;
use super::reconstructor::{Canvas, Reconstructor};
use crate::mpeg2::reconstruct::{References, Target, copy_field};
use crate::mpeg2::syntax::{FORWARD, Sequence, SliceFault};
use crate::picture::{Frame, FrameFormat};
use crate::{PictureType, with_simd};

/// Makes frames.
#[derive(Debug, Default)]
pub struct Pixels {
    /// Stands in for a reference that the stream does not have.
    grey: Option<Frame>,
    first_field: Option<Frame>,
    /// How many have been read. Origins are no longer followed once the numbers run out.
    pictures: u32,
}

fn grey_frame(format: FrameFormat) -> Frame {
    let mut frame = Frame::new(format);
    frame.planes.iter_mut().for_each(|plane| plane.samples_mut().fill(128));
    frame.origins = vec![origin_of(u32::MAX); take_origins(&mut frame).len()];
    frame
}

impl Output for Pixels {
    type Buffer = Frame;
    const WAITS_FOR_DISTANCES: bool = false;

    fn shape(sequence: &Sequence) -> FrameFormat {
        sequence.format()
    }

    fn read(
        &mut self,
        picture: &Picture<'_>,
        references: [Option<&Frame>; 2],
        frame: &mut Frame,
    ) -> Option<SliceFault> {
        let (coding, format) = (picture.coding, frame.format());
        for spare in [&mut self.grey, &mut self.first_field] {
            spare.take_if(|spare| spare.format() != format);
        }
        let forward = match references[FORWARD] {
            Some(forward) => forward,
            None => self.grey.get_or_insert_with(|| grey_frame(format)),
        };
        let needs_first_field = picture.second_field && coding.picture_type == PictureType::P;
        let first_field = coding.structure.parity().filter(|_| needs_first_field).map(|parity| {
            let copy = self.first_field.get_or_insert_with(|| Frame::new(format));
            copy_field(frame, copy, 1 - parity);
            &*copy
        });
        let backward = references[1].unwrap_or(forward);
        let references = &References::new(coding, [forward, backward], first_field);
        let prefetcher = Prefetcher::new(coding, [frame, forward, backward]);

        self.pictures = self.pictures.saturating_add(1);
        let mut origins = take_origins(frame);
        let sent = origin_of(self.pictures);
        let follows_origins = coding.is_frame() && self.pictures < u32::MAX;
        if !follows_origins {
            origins.fill(sent);
        }
        let bands = picture.bands();
        let steps = picture.steps;
        let cpu = picture.cpu;
        let targets = Target::bands(frame, coding, bands.iter().map(|band| band.rows.clone()));
        let mut rest = &mut origins[..];
        let canvases = targets.zip(&bands).map(|(target, band)| {
            let first_row = band.rows.start;
            let count = band.rows.len() * coding.columns;
            let references =
                [forward, backward].map(|frame| &frame.origins[first_row * coding.columns..]);
            let own = rest.split_off_mut(..count).filter(|_| follows_origins);
            let origins = own.map(|own| Origins { own, references, sent });
            Canvas { target, origins, prefetcher, first_row }
        });
        let fault = picture.read_bands(&bands, canvases, |band, canvas, Scratch { record, queues }| {
            with_simd!(cpu, simd => {
                band.read(simd, coding, record, &mut Reconstructor::new(simd, coding, steps, references, canvas, queues))
            })
        });
        frame.origins = origins;
        fault
    }
}
