//! Streams of flat, still macroblocks, and the means to break and to check them.

use std::collections::BTreeSet;

use macroblock::PictureType;
use macroblock::mpeg2::check::{Checker, Finding, PictureRecord, Rule, Severity};
use macroblock::mpeg2::syntax::{
    GroupHeader, Macroblock, MacroblockType, PictureCoding, PictureExtension, Place, Sequence,
    SequenceExtension,
};
use macroblock_conformance::{Dice, Item, Picture, Scanning, Shape, Slice, Step, Stream, headers};

/// A stream that breaks one rule alone.
pub type Case = (Rule, Vec<u8>);

pub fn check_chunks<'a>(
    chunks: impl IntoIterator<Item = &'a [u8]>,
) -> (Vec<Finding>, Vec<PictureRecord>) {
    let mut checker = Checker::new(true).unwrap();
    chunks.into_iter().for_each(|chunk| checker.push(chunk));
    checker.finish();
    (checker.findings(), checker.take_pictures())
}

pub fn findings(bytes: &[u8]) -> Vec<Finding> {
    check_chunks([bytes]).0
}

pub fn broken(bytes: &[u8]) -> Vec<Rule> {
    findings(bytes)
        .iter()
        .map(|finding| finding.rule)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

pub fn errors(bytes: &[u8]) -> Vec<Finding> {
    findings(bytes)
        .into_iter()
        .filter(|finding| finding.rule.severity() == Severity::Error)
        .collect()
}

/// 6 by 4 macroblocks. The items are: sequence, GOP, I, P, B, B, sequence, GOP, I, B, P, end code.
pub fn progressive() -> Shape {
    Shape { frames: "IPBB IBP", f_codes: 2..=2, dc_precisions: 0..=0, ..Shape::default() }
}

pub fn interlaced() -> Shape {
    Shape { scanning: Scanning::Frames, ..progressive() }
}

pub fn in_fields() -> Shape {
    Shape { scanning: Scanning::Fields, ..progressive() }
}

pub fn mpeg1() -> Shape {
    Shape { profile: None, ..progressive() }
}

pub struct Plain(pub Stream);

impl Plain {
    pub fn new(shape: Shape) -> Self {
        let mut plain = Self(headers(&shape, &mut Dice::new("plain")));
        if shape.scanning != Scanning::Progressive {
            let extensions = plain.0.pictures().filter_map(|picture| picture.extension.as_mut());
            extensions.for_each(|extension| extension.frame_pred_frame_dct = false);
        }
        plain.refill();
        plain
    }

    /// The bytes of a stream of this shape, after `change`.
    pub fn changed<T>(shape: Shape, change: impl FnOnce(&mut Self) -> T) -> Vec<u8> {
        let mut plain = Self::new(shape);
        change(&mut plain);
        plain.0.bytes()
    }

    /// Makes the slices again, to suit the headers as they now are.
    pub fn refill(&mut self) {
        let mut sequence = Sequence::default();
        for item in self.items() {
            match item {
                Item::Sequence(next) => sequence = (**next).clone(),
                Item::Picture(picture) => {
                    picture.coding =
                        PictureCoding::new(&sequence, &picture.header, picture.extension.as_ref())
                            .unwrap();
                    let steps = vec![Step::Coded(Box::new(still(picture))); picture.coding.columns];
                    let slice = |row| Slice {
                        first: Place { column: 0, row },
                        quantiser_code: 1,
                        flags: Vec::new(),
                        steps: steps.clone(),
                    };
                    picture.slices = (0..picture.coding.rows).map(slice).collect();
                }
                _ => {}
            }
        }
    }

    pub fn items(&mut self) -> &mut Vec<Item> {
        &mut self.0.0
    }

    pub fn insert(&mut self, index: usize, bytes: &[u8]) {
        self.items().insert(index, Item::Bytes(bytes.to_vec()));
    }

    pub fn sequences(&mut self, mut change: impl FnMut(&mut Sequence)) {
        for item in self.items() {
            if let Item::Sequence(sequence) = item {
                change(sequence);
            }
        }
    }

    pub fn extensions(&mut self, change: impl Fn(&mut SequenceExtension)) {
        self.sequences(|sequence| change(sequence.extension.as_mut().unwrap()));
    }

    pub fn repeat(&mut self) -> &mut Sequence {
        let Item::Sequence(sequence) = &mut self.items()[6] else { panic!("no sequence header") };
        sequence
    }

    pub fn second_group(&mut self) -> &mut GroupHeader {
        let Item::Group(group) = &mut self.items()[7] else { panic!("no GOP header") };
        group
    }

    pub fn picture(&mut self, number: usize) -> &mut Picture {
        self.0.pictures().nth(number).unwrap()
    }

    pub fn flags(&mut self, number: usize) -> &mut PictureExtension {
        self.picture(number).extension.as_mut().unwrap()
    }

    pub fn steps(&mut self, picture: usize, row: usize) -> &mut Vec<Step> {
        &mut self.picture(picture).slices[row].steps
    }

    pub fn macroblock(&mut self, picture: usize, row: usize, column: usize) -> &mut Macroblock {
        let Step::Coded(record) = &mut self.steps(picture, row)[column] else { panic!("skipped") };
        record
    }

    pub fn predict_forward(&mut self, picture: usize) {
        let record = self.macroblock(picture, 1, 1);
        (record.kind, record.motion.directions) = (MacroblockType::FORWARD, 1);
    }
}

pub fn grey(coding: &PictureCoding) -> Macroblock {
    let mut record = Macroblock { kind: MacroblockType::INTRA, ..Macroblock::default() };
    record.blocks.iter_mut().for_each(|block| block.0[0] = 128 << coding.intra_dc_precision);
    Macroblock { coded: coding.all_blocks(), motion: coding.still_motion(0), ..record }
}

fn still(picture: &Picture) -> Macroblock {
    let kind = match picture.coding.picture_type {
        PictureType::I | PictureType::D => return grey(&picture.coding),
        PictureType::P => MacroblockType::FORWARD,
        PictureType::B => MacroblockType::BACKWARD,
    };
    let mut motion = picture.coding.still_motion(kind.directions());
    motion.fields[0][0] ^= u8::from(picture.first_field_only);
    Macroblock { kind, motion, ..Macroblock::default() }
}
