//! Codes one frame as a frame picture or two field pictures, at a given quantiser.

use std::sync::Arc;

use super::slices::CodedSlices;
use super::timeline::DisplayTiming;
use crate::dsp::Cpu;
use crate::dsp::distortion::coarse::CoarseArea;
use crate::motion::{Field, Predictor, Range, Search};
use crate::mpeg2::encode::analysis::context::{Direction, PictureContext, VectorBits};
use crate::mpeg2::encode::analysis::history::{History, f_code, reach};
use crate::mpeg2::encode::analysis::presets::PresetTuning;
use crate::mpeg2::encode::analysis::quantiser::{COARSEST_SCALE, Reciprocals};
use crate::mpeg2::encode::settings::{Scanning, Settings};
use crate::mpeg2::reconstruct::{References, Steps, copy_field};
use crate::mpeg2::syntax::levels::Level;
use crate::mpeg2::syntax::{
    FORWARD, Matrices, PictureCoding, PictureExtension, PictureHeader, Sequence, Structure,
};
use crate::picture::{Chroma, Frame, PlaneView};
use crate::{PictureType, Workers};

/// A search that scores every position gets no more range than this, unless the caller gives it.
const EXHAUSTIVE_RANGE: usize = 31;
const UNUSED_F_CODE: u8 = 15;
const FIRST_COPIED_SHARE: f32 = 0.6;

/// A frame that others are predicted from.
#[derive(Clone, Debug)]
pub(crate) struct Anchor {
    pub index: u64,
    pub source: Arc<Frame>,
    pub reconstruction: Arc<Frame>,
}

/// A frame to code.
#[derive(Clone, Copy)]
pub(crate) struct FrameToCode<'a> {
    pub index: u64,
    pub source: &'a Frame,
    pub user_data: &'a [u8],
    pub picture_type: PictureType,
    pub timing: DisplayTiming,
    /// The anchors that it may be predicted from, forward and backward.
    pub anchors: [Option<&'a Anchor>; 2],
    /// What multiplies the quantiser in each macroblock.
    pub factors: Option<&'a [f32]>,
}

/// How coarsely to code a frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attempt {
    pub scale: f32,
    /// The last resort: rows that take more bits than this are left blank.
    pub row_limit: Option<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct CodedPicture {
    /// The picture header, still without its temporal_reference and vbv_delay.
    pub header: PictureHeader,
    pub extension: PictureExtension,
    pub slices: CodedSlices,
}

pub(crate) struct PictureCoder {
    settings: Settings,
    sequence: Sequence,
    level: Level,
    pub tuning: PresetTuning,
    matrices: Matrices,
    reciprocals: Reciprocals,
    steps: Steps,
    cpu: Cpu,
    pub workers: Workers,
    pub history: History,
    /// How much of a picture later ones have lately copied, from 0 to 1.
    pub copied_share: f32,
    /// What the caller's chosen search last found, and over how many frames (negative: backward).
    last_search: Option<(Field, i32)>,
    first_field: Option<Frame>,
    /// The result of the last `code`.
    pub pictures: Vec<CodedPicture>,
}

impl PictureCoder {
    pub fn new(
        settings: &Settings,
        sequence: &Sequence,
        level: Level,
        cpu: Cpu,
        workers: Workers,
    ) -> Self {
        let matrices = Matrices::new(&sequence.header);
        let (columns, rows) = sequence.grid();
        let tuning = PresetTuning::new(settings.preset);
        let pictures = 1 + usize::from(settings.scanning == Scanning::Field);
        Self {
            settings: settings.clone(),
            sequence: sequence.clone(),
            level,
            tuning: if settings.low_delay { tuning.without_look_ahead() } else { tuning },
            reciprocals: Reciprocals::new(&matrices),
            matrices,
            steps: Steps::default(),
            cpu,
            workers,
            history: History::new(columns * rows),
            copied_share: FIRST_COPIED_SHARE,
            last_search: None,
            first_field: None,
            pictures: std::iter::repeat_with(CodedPicture::default).take(pictures).collect(),
        }
    }

    /// Fills `pictures`, and returns the bits of their slices.
    pub fn code(
        &mut self,
        task: &FrameToCode<'_>,
        attempt: Attempt,
        mut reconstruction: Option<&mut Frame>,
    ) -> u64 {
        for number in 0..self.pictures.len() {
            // The second field of an I frame is cheaper as P, but only as I can it be left blank.
            let follows_intra =
                number == 1 && task.picture_type == PictureType::I && attempt.row_limit.is_none();
            let picture_type = if follows_intra { PictureType::P } else { task.picture_type };
            let structure =
                match (self.settings.scanning, task.timing.top_field_first == (number == 0)) {
                    (Scanning::Field, true) => Structure::TopField,
                    (Scanning::Field, false) => Structure::BottomField,
                    _ => Structure::Frame,
                };
            let has_first_field = number == 1 && picture_type == PictureType::P;
            if let (true, Some(frame), Some(parity)) =
                (has_first_field, &reconstruction, structure.parity())
            {
                copy_field(
                    frame,
                    self.first_field.get_or_insert_with(|| Frame::new(frame.format())),
                    1 - parity,
                );
            }
            let picture = Picture { task, attempt, picture_type, structure, has_first_field };
            self.code_picture(number, &picture, reconstruction.as_deref_mut());
        }
        self.pictures.iter().map(|picture| picture.slices.bits()).sum()
    }

    /// Keeps what an anchor's pictures found, for the frames after it.
    pub fn remember(&mut self, task: &FrameToCode<'_>) {
        let columns = self.sequence.grid().0;
        let fields = self.pictures.len();
        let distance = task.anchors[FORWARD].map(|anchor| (task.index - anchor.index) as usize);
        for picture in &self.pictures {
            let parity =
                usize::from(picture.extension.picture_structure == Structure::BottomField as u8);
            for (row, macroblocks) in picture.slices.macroblocks.chunks_exact(columns).enumerate() {
                let start = (fields * row + parity) * columns;
                for (past, stats) in self.history.macroblocks[start..].iter_mut().zip(macroblocks) {
                    past.error = stats.error;
                    if distance.is_some() {
                        past.vector = stats.hint.vectors[FORWARD];
                        past.cost = stats.hint.cost as u16;
                        past.vector.y *= fields as i16;
                    }
                }
            }
        }
        if let Some(distance) = distance {
            self.history.measure(distance);
        }
    }

    fn code_picture(
        &mut self,
        number: usize,
        picture: &Picture<'_>,
        reconstruction: Option<&mut Frame>,
    ) {
        let task = picture.task;
        let scale =
            picture.attempt.scale * self.tuning.type_scale(task.picture_type, self.copied_share);
        let mean_factor =
            task.factors.map_or(1.0, |factors| factors.iter().sum::<f32>() / factors.len() as f32);
        let (header, extension) = self.headers(picture, scale * mean_factor);
        let coding = PictureCoding::new(&self.sequence, &header, Some(&extension))
            .expect("the encoder's own headers are sound");
        self.steps.update(&coding, &self.matrices);

        let frames = [0, 1].map(|index| {
            task.anchors[index]
                .or(task.anchors[1 - index])
                .map_or(task.source, |anchor| &anchor.reconstruction)
        });
        let first_field = self.first_field.as_ref().filter(|_| picture.has_first_field);
        let references = References::new(&coding, frames, first_field);
        let mut directions =
            [0, 1].map(|index| self.direction(picture, &coding, &references, index));
        for (index, direction) in directions.iter_mut().enumerate() {
            if let (Some(direction), Some(method)) = (direction, self.settings.motion) {
                let distance = picture.distance(index).unwrap_or(1) as i32
                    * if index == FORWARD { 1 } else { -1 };
                let previous =
                    self.last_search.as_ref().map(|(field, then)| field.scaled(distance, *then));
                let lambda = (self.tuning.sad_lambda * scale.min(COARSEST_SCALE)) as u32;
                let search = Search {
                    lambda,
                    predictor: Predictor::Left,
                    previous: previous.as_ref(),
                    ..Search::new(method, direction.range)
                };
                direction.searched = [0, 1].map(|parity| {
                    let (current, reference) = picture.source_pair(&coding, index, parity)?;
                    Some(search.run(self.cpu, &self.workers, current, reference))
                });
                self.last_search = direction
                    .searched
                    .iter()
                    .flatten()
                    .next()
                    .map(|field| (field.clone(), distance));
            }
        }
        let view = |plane: usize| {
            let frame = task.source.planes[plane].view();
            coding.structure.parity().map_or(frame, |parity| frame.field(parity))
        };
        let context = PictureContext {
            source: [0, 1, 2].map(view),
            coding,
            tuning: &self.tuning,
            steps: &self.steps,
            reciprocals: &self.reciprocals,
            references,
            directions,
            history: &self.history,
            scale,
            factors: task.factors,
            row_limit: picture.attempt.row_limit,
        };
        let coded = &mut self.pictures[number];
        coded.slices.code(&context, reconstruction, self.cpu, &self.workers);
        coded.header = header;
        coded.extension = extension;
    }

    fn max_range(&self) -> usize {
        let exhaustive = self.settings.motion.is_some_and(|method| method.is_exhaustive());
        self.settings.search_range.unwrap_or(if exhaustive { EXHAUSTIVE_RANGE } else { usize::MAX })
    }

    fn headers(&self, picture: &Picture<'_>, mean_scale: f32) -> (PictureHeader, PictureExtension) {
        let Picture { picture_type, structure, task, .. } = *picture;
        let header = PictureHeader {
            picture_coding_type: picture_type as u8 + 1,
            f_codes: [7; 2],
            ..PictureHeader::default()
        };
        let is_frame = structure == Structure::Frame;
        let progressive = self.settings.scanning == Scanning::Progressive;
        let f_codes = [0, 1].map(|index| {
            let [across, down] =
                picture.distance(index).map_or([0; 2], |distance| self.history.range(distance));
            let down = if is_frame { down } else { down / 2 };
            let field = u8::from(!is_frame);
            let [widest, tallest] = self.level.f_codes;
            let codes = [
                f_code(across.min(self.max_range()), widest),
                f_code(down.min(self.max_range()), tallest - field),
            ];
            if index < header.directions() { codes } else { [UNUSED_F_CODE; 2] }
        });
        let extension = PictureExtension {
            f_codes,
            // The DC step is kept near the other coefficients'.
            intra_dc_precision: u8::from(mean_scale < 4.5) + u8::from(mean_scale < 2.0),
            picture_structure: structure as u8,
            top_field_first: is_frame && task.timing.top_field_first,
            frame_pred_frame_dct: progressive,
            q_scale_type: true,
            // Table B.15 suits blocks with many levels.
            intra_vlc_format: mean_scale < 32.0 && picture.attempt.row_limit.is_none(),
            alternate_scan: !progressive,
            repeat_first_field: task.timing.duration == 3,
            chroma_420_type: progressive && self.settings.format.chroma == Chroma::Yuv420,
            progressive_frame: progressive,
            ..PictureExtension::default()
        };
        (header, extension)
    }

    fn direction<'a>(
        &self,
        picture: &Picture<'_>,
        coding: &PictureCoding,
        references: &References<'a>,
        index: usize,
    ) -> Option<Direction<'a>> {
        let distance = picture.distance(index)? as i32;
        let luma = |source: crate::mpeg2::reconstruct::Source<'a>| {
            PlaneView::new(
                source.planes[0].samples(),
                source.planes[0].stride(),
                source.width,
                source.height,
            )
        };
        let [x, y] = coding.f_codes[index].map(|f_code| reach(f_code).min(self.max_range()) as u16);
        let frame = luma(references.frames[index]);
        let fields = [0, 1].map(|parity| {
            picture.reference_source(index, parity).map(|_| luma(references.fields[index][parity]))
        });
        let searchable = if coding.is_frame() { [Some(frame), None] } else { fields };
        let range = [x, y].map(|pixels| 2 * pixels as i16 + 1);
        let prices = VectorBits::prices(coding.f_codes[index][0]);
        Some(Direction {
            frame,
            fields,
            range: Range { x, y },
            bits: VectorBits::new(coding.f_codes[index]),
            areas: searchable.map(|plane| Some(CoarseArea::new(plane?, range, prices))),
            history_ratio: if index == FORWARD { 256 } else { -256 } * distance
                / self.history.distance as i32,
            mirror_ratio: picture.distance(FORWARD).map_or(0, |back| -256 * distance / back as i32),
            searched: [None, None],
        })
    }
}

/// One picture of a frame.
#[derive(Clone, Copy)]
struct Picture<'a> {
    task: &'a FrameToCode<'a>,
    attempt: Attempt,
    picture_type: PictureType,
    structure: Structure,
    /// Whether it is predicted from its own frame's first field.
    has_first_field: bool,
}

impl Picture<'_> {
    /// Returns the number of frames to its reference in a direction, if it has one.
    fn distance(&self, index: usize) -> Option<usize> {
        let to_anchor =
            self.task.anchors[index].map(|anchor| anchor.index.abs_diff(self.task.index) as usize);
        to_anchor.or((self.has_first_field && index == FORWARD).then_some(1))
    }

    /// Returns the source frame that holds its reference field of this direction and parity.
    fn reference_source(&self, index: usize, parity: usize) -> Option<&Frame> {
        let is_own = self.has_first_field && self.structure.parity() != Some(parity);
        if is_own {
            Some(self.task.source)
        } else {
            self.task.anchors[index].map(|anchor| &*anchor.source)
        }
    }

    /// Returns its source luma and its reference's. A frame picture has only the pair at parity 0.
    fn source_pair(
        &self,
        coding: &PictureCoding,
        index: usize,
        parity: usize,
    ) -> Option<(PlaneView<'_>, PlaneView<'_>)> {
        let [current, reference] = [self.task.source, self.reference_source(index, parity)?]
            .map(|frame| frame.planes[0].view());
        let (current, reference) = match self.structure.parity() {
            Some(own) => (current.field(own), reference.field(parity)),
            None if parity == 0 => (current, reference),
            None => return None,
        };
        let (width, height) = (16 * coding.columns, 16 * coding.rows);
        Some((current.cropped(width, height), reference.cropped(width, height)))
    }
}
