//! Decodes pictures into frames: pairs the fields, and keeps the references.

use std::sync::Arc;

use super::bands::{Demand, Output, Picture};
use super::reorder::{Decoded, Reorder};
use super::{FrameInfo, Options};
use crate::dsp::Cpu;
use crate::mpeg2::reconstruct::Steps;
use crate::mpeg2::syntax::{
    Matrices, PictureCoding, PictureExtension, Sequence, Slice, Slices, Structure, start_code,
};
use crate::picture::{FrameFormat, Pool};
use crate::{Error, PictureType, Result, Workers};

/// A picture whose headers are sound.
pub(super) struct CodedPicture<'a> {
    pub sequence: &'a Arc<Sequence>,
    pub matrices: &'a Matrices,
    pub coding: PictureCoding,
    pub extension: Option<&'a PictureExtension>,
    pub offset: u64,
    pub stamp: Option<f64>,
    pub slices: Option<Slices<'a>>,
}

struct Reference<T> {
    buffer: Arc<T>,
    damage: Option<Arc<str>>,
    /// Whether it starts a closed GOP, so that the B pictures after it need no older anchor.
    closes: bool,
}

/// A frame that has only its first field. It has no buffer if it is being skipped.
struct FirstField<T> {
    coding: PictureCoding,
    frame: Option<Decoded<T>>,
}

pub(super) struct Frames<O: Output> {
    output: O,
    steps: Steps,
    pool: Pool<O::Buffer>,
    /// The older and the newer anchor.
    references: [Option<Reference<O::Buffer>>; 2],
    /// The references' format and grid. A change of either drops them, so that maps and frames stay
    /// in step.
    layout: Option<(FrameFormat, (usize, usize))>,
    first_field: Option<FirstField<O::Buffer>>,
    pub reorder: Reorder<O::Buffer>,
    pub skipped_frames: u64,
    /// Whether the last GOP header said that the next anchor starts a closed GOP.
    pub closed_gop: bool,
    /// Whether a sequence or group header has offered a place to start, since any end code.
    pub may_start: bool,
    /// It is there if maps may postpone their residuals.
    pub demand: Option<Demand>,
    cpu: Cpu,
    workers: Workers,
    strict: bool,
}

impl<O: Output> Frames<O> {
    pub fn new(options: Options, cpu: Cpu) -> Result<Self> {
        Ok(Self {
            output: O::default(),
            steps: Steps::default(),
            pool: Pool::default(),
            references: [None, None],
            layout: None,
            first_field: None,
            reorder: Reorder::new(O::WAITS_FOR_DISTANCES),
            skipped_frames: 0,
            closed_gop: false,
            may_start: false,
            demand: None,
            cpu,
            workers: Workers::new(options.threads)?,
            strict: options.strict,
        })
    }

    /// Returns whether it was decoded, rather than skipped for lack of a reference.
    pub fn decode(&mut self, picture: &CodedPicture<'_>) -> Result<bool> {
        let first = self.first_field.take_if(|first| first.pairs_with(picture));
        let second_field = first.is_some();
        let mut frame = match first {
            Some(first) => first.frame,
            None => {
                self.end_frame()?;
                self.start_frame(picture)
            }
        };
        if let Some(frame) = &mut frame {
            let coding = &picture.coding;
            let slices = picture.slices.iter().flat_map(|slices| slices.iter());
            let mut slices: Vec<_> =
                slices.filter(|slice| start_code::SLICES.contains(&slice.code)).collect();
            slices.sort_by_key(|slice| slice.row(coding));
            let end = picture
                .slices
                .map_or(picture.offset, |slices| slices.offset + slices.size() as u64);
            frame.info.size = end - frame.info.offset;
            self.steps.update(coding, picture.matrices);
            self.read(frame, coding, &slices, second_field);
        }
        let decoded = frame.is_some();
        match frame {
            _ if !picture.coding.is_frame() && !second_field => {
                self.first_field = Some(FirstField { coding: picture.coding.clone(), frame });
            }
            Some(frame) => self.complete(frame)?,
            None => {}
        }
        Ok(decoded)
    }

    /// Conceals the second field of a frame that still lacks it.
    pub fn end_frame(&mut self) -> Result<()> {
        let Some(FirstField { mut coding, frame: Some(mut frame) }) = self.first_field.take()
        else {
            return Ok(());
        };
        let offset = frame.info.offset;
        frame
            .info
            .damage
            .get_or_insert_with(|| format!("byte {offset}: a field has no second field").into());
        coding.structure =
            if frame.info.top_field_first { Structure::BottomField } else { Structure::TopField };
        self.read(&mut frame, &coding, &[], false);
        self.complete(frame)
    }

    /// Notes that a picture was lost, which may have been the next one's reference.
    pub fn lose_picture(&mut self, why: &str) {
        self.skipped_frames += 1;
        if let Some(newer) = &mut self.references[1] {
            newer.damage.get_or_insert_with(|| why.into());
        }
    }

    fn start_frame(&mut self, picture: &CodedPicture<'_>) -> Option<Decoded<O::Buffer>> {
        let coding = &picture.coding;
        let shape = O::shape(picture.sequence);
        let layout = Some((picture.sequence.format(), picture.sequence.grid()));
        if std::mem::replace(&mut self.layout, layout) != layout {
            self.references = [None, None];
        }
        let [older, newer] = &self.references;
        let damage_of = |reference: &Option<Reference<_>>| reference.as_ref()?.damage.clone();
        let closed = newer.as_ref().is_some_and(|newer| newer.closes);
        let damage = match coding.picture_type {
            PictureType::I | PictureType::D => None,
            PictureType::P if newer.is_some() => damage_of(newer),
            // Streams that refresh a few slices at a time have no I picture to wait for.
            PictureType::P if self.may_start => {
                Some(format!("byte {}: a P picture has no reference", picture.offset).into())
            }
            PictureType::B if closed => damage_of(newer),
            PictureType::B if older.is_some() => damage_of(newer).or(damage_of(older)),
            PictureType::P | PictureType::B => {
                self.skipped_frames += 1;
                return None;
            }
        };
        if coding.picture_type != PictureType::B {
            // Its buffer is free for this frame, and likelier than another to be in the cache.
            self.references[0] = None;
        }
        let (repeat, progressive_frame) = picture.extension.map_or((false, true), |e| {
            (e.repeat_first_field && coding.is_frame(), e.progressive_frame)
        });
        let progressive_sequence = picture.sequence.progressive();
        let info = FrameInfo {
            sequence: Arc::clone(picture.sequence),
            picture_type: coding.picture_type,
            time: 0.0,
            duration: 0.0,
            damage,
            interlaced: !progressive_frame && !progressive_sequence,
            top_field_first: coding
                .structure
                .parity()
                .map_or(coding.top_field_first, |parity| parity == 0),
            field_pictures: !coding.is_frame(),
            offset: picture.offset,
            size: 0,
            reference_distances: (0, 0),
        };
        // 6.3.10: a progressive sequence repeats whole frames.
        let fields = match (repeat, progressive_sequence) {
            (false, _) => 2,
            (true, false) => 3,
            (true, true) => 4 + 2 * u32::from(coding.top_field_first),
        };
        Some(Decoded { buffer: self.pool.take(shape), info, stamp: picture.stamp, fields })
    }

    fn read(
        &mut self,
        frame: &mut Decoded<O::Buffer>,
        coding: &PictureCoding,
        slices: &[Slice<'_>],
        second_field: bool,
    ) {
        let [older, newer] =
            self.references.each_ref().map(|reference| Some(&*reference.as_ref()?.buffer));
        let references =
            if coding.picture_type == PictureType::B { [older, newer] } else { [newer, None] };
        let offset = frame.info.offset;
        let cpu = self.cpu;
        let workers = &self.workers;
        let demand = self.demand.as_ref();
        let steps = &self.steps;
        let picture = Picture { coding, steps, slices, offset, second_field, demand, cpu, workers };
        if let Some(fault) = self.output.read(&picture, references, &mut frame.buffer)
            && (!slices.is_empty() || frame.info.damage.is_none())
        {
            let letter = coding.picture_type.letter();
            frame.info.damage =
                Some(format!("{fault} (in the {letter} picture at byte {offset})").into());
        }
    }

    fn complete(
        &mut self,
        Decoded { buffer, info, stamp, fields }: Decoded<O::Buffer>,
    ) -> Result<()> {
        if let Some(damage) = info.damage.as_ref().filter(|_| self.strict) {
            if info.picture_type != PictureType::B {
                self.reorder.flush();
            }
            return Err(Error::Malformed(damage.to_string()));
        }
        let buffer = self.pool.share(buffer);
        if info.picture_type != PictureType::B {
            let newer = Reference {
                buffer: Arc::clone(&buffer),
                damage: info.damage.clone(),
                closes: std::mem::take(&mut self.closed_gop),
            };
            self.references = [self.references[1].take(), Some(newer)];
        }
        self.reorder.push(Decoded { buffer, info, stamp, fields });
        Ok(())
    }
}

impl<T> FirstField<T> {
    /// Whether `picture` is this field's partner. Both are B, or neither is (6.1.1.4.1). Temporal
    /// references are too often wrong to use.
    fn pairs_with(&self, picture: &CodedPicture<'_>) -> bool {
        let (first, second) = (&self.coding, &picture.coding);
        let same_sequence =
            self.frame.as_ref().is_none_or(|frame| frame.info.sequence == *picture.sequence);
        same_sequence
            && !second.is_frame()
            && second.structure != first.structure
            && (first.picture_type == PictureType::B) == (second.picture_type == PictureType::B)
    }
}
