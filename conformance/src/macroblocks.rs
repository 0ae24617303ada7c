//! Fills pictures with random slices and macroblocks.

use macroblock::PictureType;
use macroblock::bits::{BitWriter, Code};
use macroblock::dsp::mpeg2::Block;
use macroblock::mpeg2::check::vector_outside;
use macroblock::mpeg2::syntax::tables::{ADDRESS_INCREMENTS, ADDRESS_STUFFING, MACROBLOCK_TYPES};
use macroblock::mpeg2::syntax::{FORWARD, Macroblock, MacroblockType, Matrices, Place, Predictors};

use crate::{Dice, Item, Picture, Shape, Slice, Step, Stream, blocks, motion};

pub fn fill(stream: &mut Stream, shape: &Shape, dice: &mut Dice) {
    let mut matrices = None;
    for item in &mut stream.0 {
        match (item, &mut matrices) {
            (Item::Sequence(sequence), _) => matrices = Some(Matrices::new(&sequence.header)),
            (Item::Picture(picture), Some(matrices)) => {
                picture.matrices.iter().for_each(|extension| matrices.load(extension));
                picture.slices = Filler { picture, shape, matrices, dice }.slices();
            }
            _ => {}
        }
    }
}

struct Filler<'a> {
    picture: &'a Picture,
    shape: &'a Shape,
    matrices: &'a Matrices,
    dice: &'a mut Dice,
}

impl Filler<'_> {
    fn place(&self, address: usize) -> Place {
        let columns = self.picture.coding.columns;
        Place { column: address % columns, row: address / columns }
    }

    /// Chooses a quantiser. Small steps leave room for large levels.
    fn quantiser_code(&mut self) -> u8 {
        (if self.dice.one_in(3) { self.dice.within(1..=31) } else { self.dice.magnitude(3) }) as u8
    }

    fn slices(&mut self) -> Vec<Slice> {
        let coding = &self.picture.coding;
        let mut slices = Vec::new();
        let mut start = 0;
        let all = coding.columns * coding.rows;
        while start < all {
            // Only in MPEG-1 may a slice leave its row.
            let limit =
                if coding.mpeg1 { all } else { (start + 1).next_multiple_of(coding.columns) };
            let end = limit.min(start + 1 + self.dice.below(3 * coding.columns));
            slices.push(self.slice(start, end));
            start = end;
        }
        slices
    }

    fn slice(&mut self, start: usize, end: usize) -> Slice {
        let coding = &self.picture.coding;
        let flags = match coding.picture_type {
            _ if !self.shape.extras || self.dice.flip() => None,
            _ if coding.mpeg1 => Some(0x55),
            kind => Some(u8::from(kind == PictureType::I) << 7),
        };
        let first = self.place(start);
        let quantiser_code = self.quantiser_code();
        let mut slice =
            Slice { first, quantiser_code, flags: Vec::from_iter(flags), steps: Vec::new() };
        // It is written as it is made, for the sake of the predictors.
        let mut scratch = BitWriter::new();
        let mut writer = slice.start(&mut scratch, coding);
        let mut skips = 0;
        for address in start..end {
            let place = self.place(address);
            let predictors = &writer.predictors;
            let step = if skips > 0 && address + 1 < end && self.may_skip(place, predictors) {
                skips -= 1;
                Step::Skip
            } else {
                if coding.mpeg1 && self.shape.extras && self.dice.one_in(6) {
                    let Code(value, length) = ADDRESS_INCREMENTS[usize::from(ADDRESS_STUFFING)];
                    slice.steps.push(Step::Bits(value.into(), length.into()));
                }
                skips =
                    if self.dice.one_in(4) { self.dice.within(0..=self.shape.skips) } else { 0 };
                Step::Coded(Box::new(self.macroblock(place, predictors)))
            };
            step.write(&mut writer, &mut scratch);
            slice.steps.push(step);
        }
        slice
    }

    fn may_skip(&self, place: Place, predictors: &Predictors) -> bool {
        let coding = &self.picture.coding;
        let Some(motion) = predictors.skipped_motion(coding) else { return false };
        // FFmpeg forgets to double a full_pel vector that a skipped macroblock repeats.
        let repeats_full_pel =
            coding.picture_type == PictureType::B && coding.full_pel != [false; 2];
        !self.picture.first_field_only
            && !repeats_full_pel
            && vector_outside(coding, place, &motion).is_none()
    }

    fn kind(&mut self) -> MacroblockType {
        let picture = self.picture;
        let codes = &MACROBLOCK_TYPES[picture.coding.picture_type as usize];
        let is_legal = |kind: &MacroblockType| {
            codes[usize::from(kind.0)] != Code::NONE
                && (picture.forward || !kind.has(MacroblockType::FORWARD))
                && (!picture.first_field_only
                    || kind.has(MacroblockType::FORWARD | MacroblockType::INTRA))
        };
        self.dice.pick(&(0..32).map(MacroblockType).filter(is_legal).collect::<Vec<_>>())
    }

    fn macroblock(&mut self, place: Place, predictors: &Predictors) -> Macroblock {
        let picture = self.picture;
        let coding = &self.picture.coding;
        let kind = self.kind();
        let intra = kind.has(MacroblockType::INTRA);
        let changes = kind.has(MacroblockType::QUANT);
        let quantiser_code =
            if changes { self.quantiser_code() } else { predictors.quantiser_code };
        let mut record = Macroblock { kind, quantiser_code, ..Macroblock::default() };
        record.motion = match kind.directions() {
            0 if intra && coding.concealment_motion_vectors => {
                motion::concealment(picture, place, self.dice)
            }
            0 => coding.still_motion(u8::from(!intra) << FORWARD),
            directions => motion::prediction(picture, place, directions, self.dice),
        };
        if intra {
            record.coded = coding.all_blocks();
        } else if kind.has(MacroblockType::PATTERN) {
            record.coded = self.dice.within(1..=coding.all_blocks().into()) as u8;
        }
        let may_interlace = coding.is_frame() && !coding.frame_pred_frame_dct && record.coded != 0;
        record.field_dct = may_interlace && self.dice.flip();

        let mut dc = predictors.dc;
        let scale = coding.quantiser_scale(quantiser_code);
        let weights = if intra { self.matrices.intra } else { self.matrices.non_intra };
        for number in record.coded_blocks() {
            let steps = &Block(weights[number / 4].0.map(|weight| weight * i16::from(scale)));
            record.blocks[number] =
                blocks::levels(coding, steps, intra, self.shape.levels, self.dice);
            if intra {
                let dc = &mut dc[Macroblock::plane_of(number)];
                *dc = blocks::dc_term(coding, *dc, self.dice);
                record.blocks[number].0[0] = *dc as i16;
            }
        }
        record
    }
}
