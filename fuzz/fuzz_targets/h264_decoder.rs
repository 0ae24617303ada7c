//! Any bytes give H.264 frames and maps or an error: the same ones in any chunks, on any CPU tier
//! and on any number of threads, and whether they are made in one pass or apart.

#![no_main]

use std::hash::{DefaultHasher, Hasher};

use libfuzzer_sys::{Corpus, fuzz_target};
use macroblock::dsp::Cpu;
use macroblock::h264::decode::{Decoder, MapDecoder, MappingDecoder};
use macroblock::map::MacroblockMap;
use macroblock::picture::{Frame, MAX_PIXELS};
use macroblock::stream::{Decode, FrameInfo, Options};
use macroblock::{Error, PictureType};

/// A few bytes can ask for many large pictures, which take long and show nothing new.
const MACROBLOCK_BUDGET: usize = 4000;

/// A frame's type, its offset, and whether it was concealed.
type Description = (PictureType, u64, bool);

#[derive(Debug, PartialEq)]
struct Outcome<T> {
    frames: Vec<(Description, T)>,
    error: Option<Error>,
}

impl<T> Outcome<T> {
    fn map<U>(&self, pick: impl Fn(&T) -> U) -> Outcome<U> {
        let frames = self.frames.iter().map(|(description, hash)| (*description, pick(hash)));
        Outcome { frames: frames.collect(), error: self.error.clone() }
    }
}

/// Decodes the stream, or returns `None` once `hash` does.
fn decode<D: Decode, T>(
    mut decoder: D,
    bytes: &[u8],
    chunk: usize,
    mut hash: impl FnMut(&D::Output) -> Option<T>,
) -> Option<Outcome<T>> {
    let mut frames = Vec::new();
    for piece in bytes.chunks(chunk).map(Some).chain([None]) {
        match piece {
            Some(piece) => decoder.push(piece, None),
            None => decoder.finish(),
        }
        while let Some(pulled) = decoder.pull().transpose() {
            let Ok((output, info)) = pulled else {
                return Some(Outcome { frames, error: pulled.err() });
            };
            frames.push((checked_description(&info, bytes.len()), hash(&output)?));
        }
    }
    Some(Outcome { frames, error: None })
}

fn checked_description(info: &FrameInfo, stream_length: usize) -> Description {
    assert!(info.time.is_finite() && info.duration.is_finite() && info.duration > 0.0);
    assert!(info.offset + info.size <= stream_length as u64);
    let format = info.sequence.format;
    assert!((1..=MAX_PIXELS).contains(&(format.width * format.height)));
    (info.picture_type, info.offset, info.damage.is_some())
}

fn hash_samples(frame: &Frame) -> u64 {
    let mut hasher = DefaultHasher::new();
    for plane in frame.visible() {
        (0..plane.height()).for_each(|y| hasher.write(plane.row(y)));
    }
    hasher.finish()
}

fn hash_map(map: &MacroblockMap) -> u64 {
    let mut hasher = DefaultHasher::new();
    for record in map.records() {
        for value in record.vectors.as_flattened().iter().chain(&record.dc).chain(&record.ac_energy)
        {
            assert!(value.is_finite());
            hasher.write_u32(value.to_bits());
        }
        hasher.write(&[record.kind, record.directions, record.quantiser, record.coded_blocks]);
        hasher.write_u16(record.bits);
    }
    let partitions = map.partitions().unwrap();
    partitions.vector_table().iter().flat_map(|row| row.motion).for_each(|v| hasher.write_i32(v));
    partitions.block_distances().as_flattened().iter().for_each(|&d| hasher.write_i16(d));
    hasher.write(partitions.partition_sizes().as_flattened());
    hasher.finish()
}

fn check(bytes: &[u8]) -> Option<()> {
    // The length picks the chunks, the threads and the tier, so that an input is a plain stream.
    let tiers = Cpu::all();
    let (chunk, tier) = (1 + bytes.len() % 251, tiers[bytes.len() % tiers.len()]);
    let options = Options { threads: Some(1), strict: bytes.len() % 8 == 7 };
    let threaded = Options { threads: Some(1 + bytes.len() % 3), ..options };

    let mut budget = MACROBLOCK_BUDGET;
    let maps = decode(MapDecoder::new(options).unwrap(), bytes, 64, |map| {
        budget = budget.checked_sub(map.records().len())?;
        Some(hash_map(map))
    })?;
    let decoder = Decoder::new(options).unwrap();
    let frames = decode(decoder, bytes, usize::MAX, |frame| Some(hash_samples(frame)))?;
    let decoder = MappingDecoder::on_cpu(threaded, tier).unwrap();
    let pairs = decode(decoder, bytes, chunk, |pair| {
        Some((hash_samples(&pair.frame), hash_map(&pair.map)))
    })?;
    assert_eq!(pairs.map(|pair| pair.0), frames);
    assert_eq!(pairs.map(|pair| pair.1), maps);
    Some(())
}

fuzz_target!(|bytes: &[u8]| -> Corpus { check(bytes).map_or(Corpus::Reject, |()| Corpus::Keep) });
