//! Any bytes give frames or an error, and the same ones in any chunks and on any CPU tier.

#![no_main]

use std::hash::{DefaultHasher, Hasher};

use libfuzzer_sys::{Corpus, fuzz_target};
use macroblock::dsp::Cpu;
use macroblock::mpeg2::decode::{FrameInfo, Maps, Options, Output, Pixels, StreamDecoder};
use macroblock::picture::{Frame, MAX_PIXELS};
use macroblock::{Error, PictureType};

/// A few bytes can ask for many large pictures, which take long and show nothing new.
const PIXEL_BUDGET: usize = 1 << 20;

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    /// Each frame's type, offset and samples' hash, and whether it was concealed.
    frames: Vec<(PictureType, u64, u64, bool)>,
    error: Option<Error>,
}

impl Outcome {
    fn order(&self) -> Vec<(PictureType, u64)> {
        self.frames.iter().map(|&(kind, offset, ..)| (kind, offset)).collect()
    }
}

/// Decodes the stream, or returns `None` if its pictures are past the budget.
fn decode<O: Output>(
    bytes: &[u8],
    chunk: usize,
    cpu: Cpu,
    strict: bool,
    hash: fn(&O::Buffer) -> u64,
) -> Option<Outcome> {
    let options = Options { threads: Some(1), strict };
    let mut decoder = StreamDecoder::<O>::on_cpu(options, cpu).unwrap();
    let (mut outcome, mut budget) = (Outcome::default(), PIXEL_BUDGET);
    for piece in bytes.chunks(chunk).map(Some).chain([None]) {
        match piece {
            Some(piece) => decoder.push(piece, None),
            None => decoder.finish(),
        }
        while let Some(pulled) = decoder.pull().transpose() {
            let Ok((buffer, info)) = pulled else {
                return Some(Outcome { error: pulled.err(), ..outcome });
            };
            budget = budget.checked_sub(checked_pixels(&info, bytes.len()))?;
            let concealed = info.damage.is_some();
            outcome.frames.push((info.picture_type, info.offset, hash(&buffer), concealed));
        }
    }
    Some(outcome)
}

fn checked_pixels(info: &FrameInfo, stream_length: usize) -> usize {
    assert!(info.time.is_finite() && info.duration.is_finite() && info.duration > 0.0);
    assert!(info.offset + info.size <= stream_length as u64);
    let format = info.sequence.format();
    assert!((1..=MAX_PIXELS).contains(&(format.width * format.height)));
    format.width * format.height
}

fn hash_samples(frame: &Frame) -> u64 {
    let mut hasher = DefaultHasher::new();
    for plane in frame.visible() {
        (0..plane.height()).for_each(|y| hasher.write(plane.row(y)));
    }
    hasher.finish()
}

fn check(bytes: &[u8]) -> Option<()> {
    // The length picks the chunks and the second tier, so that an input is a plain stream.
    let (tiers, chunk, strict) = (Cpu::all(), 1 + bytes.len() % 251, bytes.len() % 8 == 7);
    let (best, other) = (Cpu::chosen().unwrap(), tiers[bytes.len() % tiers.len()]);
    let whole = decode::<Pixels>(bytes, usize::MAX, best, strict, hash_samples)?;
    assert_eq!(decode::<Pixels>(bytes, chunk, other, strict, hash_samples).as_ref(), Some(&whole));
    let maps = decode::<Maps>(bytes, chunk, best, strict, |map| map.records().len() as u64)?;
    // Only the decoder of samples meets a vector that points outside the picture.
    if !strict || maps.error == whole.error {
        assert_eq!((maps.order(), &maps.error), (whole.order(), &whole.error));
    }
    Some(())
}

fuzz_target!(|bytes: &[u8]| -> Corpus { check(bytes).map_or(Corpus::Reject, |()| Corpus::Keep) });
