//! The headers of a sequence: its shape is given, and all that is left open is random.

use std::ops::RangeInclusive;

use macroblock::mpeg2::syntax::levels::{Level, MAIN_PROFILE};
use macroblock::mpeg2::syntax::{
    DisplayExtension, GroupHeader, Matrix, MatrixExtension, PictureCoding, PictureExtension,
    PictureHeader, Sequence, SequenceExtension, SequenceHeader, Structure,
};
use macroblock::picture::{Chroma, Colour};

use crate::{Dice, Item, Picture, Stream};

const I: u8 = 1;
const P: u8 = 2;
const B: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scanning {
    Progressive,
    /// Interlaced video is coded in frame pictures, in field pictures, or in either.
    Frames,
    Fields,
    Mixed,
}

#[derive(Clone, Debug)]
pub struct Shape {
    pub size: (usize, usize),
    /// The value of profile_and_level_indication, or `None` for MPEG-1.
    pub profile: Option<u8>,
    pub chroma: Chroma,
    pub scanning: Scanning,
    /// The frames' types in coding order. A space starts an open GOP, and `|` a closed one.
    pub frames: &'static str,
    pub frame_rate_code: u8,
    /// The f_codes to choose from. They are cut to the level's, if it has limits.
    pub f_codes: RangeInclusive<i32>,
    pub dc_precisions: RangeInclusive<i32>,
    pub low_delay: bool,
    pub pulldown: bool,
    pub dual_prime: bool,
    pub concealment: bool,
    pub matrices: bool,
    pub full_pel: bool,
    /// Whether to add user data, stuffing, and the headers and flags that do not change the
    /// samples.
    pub extras: bool,
    /// The most levels in a usual block, and the longest run of skipped macroblocks.
    pub levels: usize,
    pub skips: i32,
}

impl Default for Shape {
    fn default() -> Self {
        Self {
            size: (96, 64),
            profile: Some(0x48),
            chroma: Chroma::Yuv420,
            scanning: Scanning::Progressive,
            frames: "IPBBPB IBBP",
            frame_rate_code: 3,
            f_codes: 1..=4,
            dc_precisions: 0..=2,
            low_delay: false,
            pulldown: false,
            dual_prime: false,
            concealment: false,
            matrices: false,
            full_pel: false,
            extras: false,
            levels: 4,
            skips: 3,
        }
    }
}

/// How a frame is shown.
#[derive(Clone, Copy)]
struct Display {
    temporal_reference: usize,
    top_first: bool,
    repeat: bool,
}

/// Returns a whole sequence whose pictures have no slices yet.
pub fn headers(shape: &Shape, dice: &mut Dice) -> Stream {
    let mut items = Vec::new();
    let mut shown = 0;
    let mut top_first = dice.flip();
    let mut closed = true;
    for gop in shape.frames.split_inclusive([' ', '|']) {
        let types =
            gop.chars().filter_map(|letter| "IPB".find(letter)).map(|index| index as u8 + 1);
        let types: Vec<_> = types.collect();
        let sequence = shape.sequence(dice);
        items.push(Item::Sequence(Box::new(sequence.clone())));
        items.extend(shape.extras.then(|| Item::Bytes(user_data(dice))));
        let seconds = (shown / 24) as u8;
        let pictures = (shown % 24) as u8;
        let group = GroupHeader {
            seconds,
            pictures,
            marker: true,
            closed_gop: closed,
            ..Default::default()
        };
        items.push(Item::Group(group));
        items.extend(shape.extras.then(|| Item::Bytes(user_data(dice))));

        let displays = shape.displays(&types, &mut top_first, dice);
        for (index, (&kind, display)) in types.iter().zip(displays).enumerate() {
            let leads = types[1..=index].iter().all(|&kind| kind == B);
            let before_b = types.get(index + 1) == Some(&B);
            for mut picture in shape.frame(&sequence, kind, display, dice) {
                picture.forward = !(kind == B && closed && leads);
                picture.dual_prime = shape.dual_prime && kind == P && !before_b;
                items.push(Item::Picture(Box::new(picture)));
                items.extend(shape.extras.then(|| Item::Bytes(vec![0; dice.below(9)])));
            }
        }
        shown += types.len();
        closed = gop.ends_with('|');
    }
    items.push(Item::EndCode);
    Stream(items)
}

fn user_data(dice: &mut Dice) -> Vec<u8> {
    let text = (0..=dice.below(20)).map(|_| dice.within(97..=122) as u8);
    [0, 0, 1, 0xB2].into_iter().chain(text).collect()
}

/// Returns a random matrix. Small weights leave room for the largest levels, and large ones are
/// there to be multiplied.
fn matrix(intra: bool, dice: &mut Dice) -> Matrix {
    let most = dice.pick(&[3, 40, 255]);
    let mut weights = std::array::from_fn(|_| dice.magnitude(most) as u8);
    weights[0] = if intra { 8 } else { weights[0].min(64) };
    Matrix(weights)
}

impl Shape {
    fn level(&self) -> Option<Level> {
        self.profile.and_then(Level::with_code)
    }

    fn matrix_if(&self, allowed: bool, intra: bool, dice: &mut Dice) -> Option<Matrix> {
        (self.matrices && allowed && dice.flip()).then(|| matrix(intra, dice))
    }

    fn sequence(&self, dice: &mut Dice) -> Sequence {
        let (width, height) = self.size;
        let Level { bit_rate, buffer_size, .. } = self.level().unwrap_or(MAIN_PROFILE[1]);
        let bit_rate = bit_rate / 400;
        let buffer_size = buffer_size / 16384;
        let header = SequenceHeader {
            horizontal_size: (width % 4096) as u16,
            vertical_size: (height % 4096) as u16,
            aspect_ratio_code: 1,
            frame_rate_code: self.frame_rate_code,
            bit_rate: if self.profile.is_some() { bit_rate as u32 & 0x3FFFF } else { 0x3FFFF },
            marker: true,
            vbv_buffer_size: (buffer_size % 1024) as u16,
            constrained_parameters: false,
            intra_matrix: self.matrix_if(true, true, dice),
            non_intra_matrix: self.matrix_if(true, false, dice),
        };
        let extension = self.profile.map(|profile_and_level| SequenceExtension {
            profile_and_level,
            progressive_sequence: self.scanning == Scanning::Progressive,
            chroma_format: 1 + self.chroma as u8,
            horizontal_size: (width >> 12) as u8,
            vertical_size: (height >> 12) as u8,
            bit_rate: (bit_rate >> 18) as u16,
            marker: true,
            vbv_buffer_size: (buffer_size >> 10) as u8,
            low_delay: self.low_delay,
            ..SequenceExtension::default()
        });
        let display = (self.extras && self.profile.is_some()).then_some(DisplayExtension {
            video_format: 1,
            colour: Some(Colour { primaries: 5, transfer: 5, matrix: 5 }),
            horizontal_size: width as u16,
            marker: true,
            vertical_size: height as u16,
        });
        Sequence { header, extension, display }
    }

    /// Chooses how each of a GOP's frames is displayed, in coding order. Fields must alternate in
    /// the order of display.
    fn displays(&self, types: &[u8], top_first: &mut bool, dice: &mut Dice) -> Vec<Display> {
        let in_display_order: Vec<_> = (0..types.len())
            .map(|temporal_reference| {
                let repeat = self.pulldown && dice.flip();
                let mut display = Display { temporal_reference, top_first: *top_first, repeat };
                if self.scanning == Scanning::Progressive {
                    display.top_first = repeat && dice.flip();
                }
                *top_first ^= repeat;
                display
            })
            .collect();
        let place = |index: usize| match types[index] {
            B => index - 1,
            _ => index + types[index + 1..].iter().take_while(|&&kind| kind == B).count(),
        };
        (0..types.len()).map(|index| in_display_order[place(index)]).collect()
    }

    fn frame(
        &self,
        sequence: &Sequence,
        kind: u8,
        display: Display,
        dice: &mut Dice,
    ) -> Vec<Picture> {
        let in_fields = match self.scanning {
            Scanning::Mixed => !display.repeat && dice.flip(),
            scanning => scanning == Scanning::Fields,
        };
        if !in_fields {
            return vec![self.picture(sequence, kind, Structure::Frame, display, dice)];
        }
        let mut fields = [Structure::TopField, Structure::BottomField];
        fields.rotate_left(usize::from(!display.top_first));
        let second_kind = if kind == I { dice.pick(&[I, P]) } else { kind };
        let first = self.picture(sequence, kind, fields[0], display, dice);
        let second = self.picture(sequence, second_kind, fields[1], display, dice);
        vec![first, Picture { first_field_only: second_kind != kind, ..second }]
    }

    fn picture(
        &self,
        sequence: &Sequence,
        kind: u8,
        structure: Structure,
        display: Display,
        dice: &mut Dice,
    ) -> Picture {
        let mut header = PictureHeader {
            temporal_reference: display.temporal_reference as u16,
            picture_coding_type: kind,
            vbv_delay: 0xFFFF,
            full_pel: [false; 2],
            f_codes: [7; 2],
        };
        let mut extension = None;
        let mut matrices = None;
        let mut extras = Vec::new();
        if sequence.is_mpeg1() {
            for direction in 0..header.directions() {
                header.full_pel[direction] = self.full_pel && dice.flip();
                header.f_codes[direction] = dice.within(self.f_codes.clone()) as u8;
            }
        } else {
            extension = Some(self.extension(&header, structure, display, dice));
            let is_422 = self.chroma == Chroma::Yuv422;
            matrices = (self.matrices && dice.flip()).then(|| MatrixExtension {
                intra: self.matrix_if(true, true, dice),
                non_intra: self.matrix_if(true, false, dice),
                chroma_intra: self.matrix_if(is_422, true, dice),
                chroma_non_intra: self.matrix_if(is_422, false, dice),
            });
        }
        if self.extras {
            extras = user_data(dice);
        }
        let coding =
            PictureCoding::new(sequence, &header, extension.as_ref()).expect("it is legal");
        Picture {
            header,
            extension,
            matrices,
            extras,
            coding,
            slices: Vec::new(),
            forward: true,
            dual_prime: false,
            first_field_only: false,
        }
    }

    fn extension(
        &self,
        header: &PictureHeader,
        structure: Structure,
        display: Display,
        dice: &mut Dice,
    ) -> PictureExtension {
        let is_frame = structure == Structure::Frame;
        let progressive = self.scanning == Scanning::Progressive;
        let concealment_motion_vectors = self.concealment && !dice.one_in(4);
        let limits = self.level().map_or([9; 2], |level| level.f_codes_for(structure));
        let mut f_codes = [[15; 2]; 2];
        for pair in &mut f_codes[..header.directions().max(concealment_motion_vectors.into())] {
            *pair = limits.map(|most| most.min(dice.within(self.f_codes.clone()) as u8));
        }
        let progressive_frame = progressive || display.repeat || (is_frame && dice.one_in(4));
        PictureExtension {
            f_codes,
            intra_dc_precision: dice.within(self.dc_precisions.clone()) as u8,
            picture_structure: structure as u8,
            top_field_first: is_frame && display.top_first,
            frame_pred_frame_dct: progressive || (is_frame && dice.one_in(5)),
            concealment_motion_vectors,
            q_scale_type: dice.flip(),
            intra_vlc_format: dice.flip(),
            alternate_scan: dice.flip(),
            repeat_first_field: display.repeat,
            chroma_420_type: progressive_frame && self.chroma == Chroma::Yuv420,
            progressive_frame,
            composite_display: (self.extras && !display.repeat && dice.flip()).then_some(0x5A5A5),
        }
    }
}
