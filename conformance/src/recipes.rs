//! The streams of the suite. Each is named for what it adds to the plainest.

use macroblock::picture::Chroma;

use crate::Scanning::{Fields, Frames, Mixed, Progressive};
use crate::{Dice, Shape, Stream, headers, macroblocks};

/// This is Main profile with a reserved level, for pictures that are larger than any level allows.
const NO_LEVEL: Option<u8> = Some(0x40);

#[derive(Clone, Debug)]
pub struct Recipe {
    /// It also seeds the choices.
    pub name: &'static str,
    pub sequences: Vec<Shape>,
}

impl Recipe {
    pub fn file_name(&self) -> String {
        format!("{}.{}", self.name, if self.sequences[0].profile.is_some() { "m2v" } else { "m1v" })
    }

    pub fn generate(&self) -> Stream {
        self.generate_with(&mut Dice::new(self.name))
    }

    pub fn generate_with(&self, dice: &mut Dice) -> Stream {
        let sequence = |shape| {
            let mut stream = headers(shape, dice);
            macroblocks::fill(&mut stream, shape, dice);
            stream.0
        };
        Stream(self.sequences.iter().flat_map(sequence).collect())
    }
}

#[rustfmt::skip]
pub fn recipes() -> Vec<Recipe> {
    let plain = Shape::default;
    let interlaced = |scanning| Shape { scanning, ..plain() };
    let dual_prime = |scanning| Shape { frames: "IPPPPP", dual_prime: true, ..interlaced(scanning) };
    let sparse = |size| Shape { size, frames: "IPB", levels: 1, skips: 6, ..plain() };
    let mpeg1 = || Shape { profile: None, f_codes: 1..=7, ..plain() };
    let yuv422 = |scanning| Shape {
        profile: Some(0x85), chroma: Chroma::Yuv422, dc_precisions: 0..=3, ..interlaced(scanning)
    };
    let sized = |size, scanning| Shape { size, frames: "IPBP", ..interlaced(scanning) };
    [
        ("progressive", vec![plain()]),
        ("interlaced-frames", vec![interlaced(Frames)]),
        ("field-pictures", vec![Shape { frames: "IPBB IBP IP IB", ..interlaced(Fields) }]),
        ("frames-and-fields", vec![Shape { frames: "IPBBPBP IBBPP IBP", dual_prime: true, ..interlaced(Mixed) }]),
        ("dual-prime-frames", vec![dual_prime(Frames), dual_prime(Frames), dual_prime(Frames)]),
        ("dual-prime-fields", vec![dual_prime(Fields), dual_prime(Fields)]),
        ("concealment-vectors", [Frames, Fields].map(|scanning| Shape { concealment: true, ..interlaced(scanning) }).into()),
        ("closed-gops", vec![Shape { frames: "IBBPB|IBBP IB", ..interlaced(Mixed) }]),
        ("low-delay", vec![Shape { profile: Some(0x58), low_delay: true, ..dual_prime(Mixed) }]),
        ("pulldown", vec![Shape { frame_rate_code: 4, pulldown: true, ..interlaced(Mixed) }]),
        ("repeated-frames", vec![Shape { profile: Some(0x46), frame_rate_code: 8, pulldown: true, ..plain() }]),
        ("dc-11-bits", vec![Shape { profile: Some(0x18), frames: "IIIP", dc_precisions: 3..=3, ..plain() }]),
        ("matrices", vec![Shape { matrices: true, frames: "IPBBPB IBBP IP IP", ..interlaced(Mixed) }]),
        ("dense-blocks", vec![Shape { matrices: true, frames: "IIPB IIPB IP", levels: 20, ..plain() }]),
        ("long-skips", vec![Shape { frames: "IPPBPPPBPPPPPPPP", skips: 50, ..sparse((720, 64)) }]),
        ("extra-data", vec![Shape { extras: true, ..interlaced(Mixed) }]),
        ("odd-size", vec![sized((71, 37), Mixed), Shape { size: (71, 37), ..plain() }]),
        ("one-macroblock", vec![Shape { size: (16, 16), ..plain() }]),
        ("size-changes", vec![sized((64, 32), Frames), sized((112, 96), Fields), sparse((48, 48))]),
        ("widest-vectors", vec![Shape { profile: NO_LEVEL, f_codes: 9..=9, ..sparse((4112, 16)) }]),
        ("tallest-vectors", vec![Shape { profile: NO_LEVEL, f_codes: 9..=9, ..sparse((16, 4112)) }]),
        ("tall-fields", vec![Shape { profile: NO_LEVEL, f_codes: 5..=8, scanning: Fields, ..sparse((16, 2816)) }]),
        ("long-vectors", vec![Shape { f_codes: 5..=8, scanning: Mixed, frames: "IPBB", ..sparse((720, 32)) }]),
        ("422-progressive", vec![yuv422(Progressive)]),
        ("422-interlaced", vec![Shape { frames: "IPBBPPP IBPP", dual_prime: true, ..yuv422(Mixed) }]),
        ("422-matrices", vec![Shape { matrices: true, concealment: true, ..yuv422(Mixed) }]),
        ("mpeg1", vec![Shape { levels: 10, matrices: true, frames: "IPBBPB IBBP IP IP", ..mpeg1() }]),
        ("mpeg1-full-pel", vec![Shape { full_pel: true, f_codes: 1..=3, ..mpeg1() }]),
        ("mpeg1-stuffing", vec![Shape { extras: true, size: (150, 77), levels: 1, skips: 40, ..mpeg1() }]),
    ]
    .into_iter()
    .map(|(name, sequences)| Recipe { name, sequences })
    .collect()
}
