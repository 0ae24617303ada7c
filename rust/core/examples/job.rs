//! Does one job on one thread, so that its bytes and its instructions can be compared between CPUs.
//!
//!     job decode h264|mpeg2 < stream > frames.yuv
//!     job encode h264|h264-high|mpeg2 PRESET WIDTH HEIGHT < frames.yuv > stream
//!     job search METHOD WIDTH HEIGHT < frames.yuv > vectors.f32
//!
//! Frames are planar, and 4:2:0 as input. With `--discard` first, nothing is written.

use std::error::Error;
use std::io::{BufWriter, Read, Write, stdin, stdout};

use macroblock::motion::{Estimator, EstimatorSettings};
use macroblock::picture::{Frame, PlaneView};
use macroblock::stream::{Decode, Options};
use macroblock::{h264, mpeg2};

type Outcome = Result<(), Box<dyn Error>>;

const OPTIONS: Options = Options { threads: Some(1), strict: false };
const MPEG2_QSCALE: u32 = 5;
const H264_QP: u8 = 27;

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let mut input = Vec::new();
    stdin().read_to_end(&mut input)?;
    if let ["--discard", words @ ..] = &words[..] {
        return run(words, &input, None);
    }
    let mut output = BufWriter::with_capacity(1 << 20, stdout());
    run(&words, &input, Some(&mut output))?;
    Ok(output.flush()?)
}

fn run(words: &[&str], input: &[u8], output: Option<&mut dyn Write>) -> Outcome {
    let result = match *words {
        ["decode", "h264"] => return decode(h264::decode::Decoder::new(OPTIONS)?, input, output),
        ["decode", "mpeg2"] => return decode(mpeg2::decode::Decoder::new(OPTIONS)?, input, output),
        ["encode", codec, preset, width, height] => {
            let video = Video { samples: input, width: width.parse()?, height: height.parse()? };
            match codec {
                "mpeg2" => encode_mpeg2(video, preset)?,
                "h264" => encode_h264(video, preset, h264::Profile::Baseline)?,
                "h264-high" => encode_h264(video, preset, h264::Profile::High)?,
                _ => return Err(format!("{codec} is not h264, h264-high or mpeg2").into()),
            }
        }
        ["search", method, width, height] => search(
            Video { samples: input, width: width.parse()?, height: height.parse()? },
            method,
        )?,
        _ => return Err("the jobs are listed at the top of examples/job.rs".into()),
    };
    if let Some(output) = output {
        output.write_all(&result)?;
    }
    Ok(())
}

fn decode(
    mut decoder: impl Decode<Output = Frame>,
    stream: &[u8],
    mut output: Option<&mut dyn Write>,
) -> Outcome {
    decoder.push(stream, None);
    decoder.finish();
    while let Some((frame, _)) = decoder.pull()? {
        let Some(output) = &mut output else { continue };
        for plane in frame.visible() {
            for y in 0..plane.height() {
                output.write_all(plane.row(y))?;
            }
        }
    }
    Ok(())
}

/// Frames of 4:2:0 samples, one after another. The width and the height are even.
#[derive(Clone, Copy)]
struct Video<'a> {
    samples: &'a [u8],
    width: usize,
    height: usize,
}

impl<'a> Video<'a> {
    fn frames(self) -> impl Iterator<Item = [PlaneView<'a>; 3]> {
        let Self { samples, width, height } = self;
        samples.chunks_exact(width * height * 3 / 2).map(move |frame| {
            let (luma, chroma) = frame.split_at(width * height);
            let (cb, cr) = chroma.split_at(width * height / 4);
            let halved = |samples| PlaneView::new(samples, width / 2, width / 2, height / 2);
            [PlaneView::new(luma, width, width, height), halved(cb), halved(cr)]
        })
    }
}

fn encode_mpeg2(video: Video<'_>, preset: &str) -> macroblock::Result<Vec<u8>> {
    let mut encoder = mpeg2::encode::Encoder::new(mpeg2::encode::Settings {
        preset: preset.parse()?,
        qscale: Some(MPEG2_QSCALE),
        threads: Some(1),
        ..mpeg2::encode::Settings::new(video.width, video.height)
    })?;
    let mut packets = Vec::new();
    for planes in video.frames() {
        packets.extend(encoder.encode(planes, false)?);
    }
    packets.extend(encoder.flush()?);
    Ok(packets.into_iter().map(|packet| packet.data).collect::<Vec<_>>().concat())
}

fn encode_h264(
    video: Video<'_>,
    preset: &str,
    profile: h264::Profile,
) -> macroblock::Result<Vec<u8>> {
    let preset = preset.parse()?;
    let settings = h264::Settings {
        preset,
        reuse: Some(h264::Reuse::usual(preset)),
        qp: Some(H264_QP),
        threads: Some(1),
        ..h264::Settings::new(video.width, video.height)
    };
    let mut options = h264::Options::default();
    options.profile = profile;
    let mut encoder = h264::Encoder::with_options(settings, options)?;
    let mut stream = Vec::new();
    for planes in video.frames() {
        stream.extend(encoder.encode(planes, None)?.data);
    }
    Ok(stream)
}

/// Returns the vector of each block as two floats, for each frame but the first.
fn search(video: Video<'_>, method: &str) -> macroblock::Result<Vec<u8>> {
    let mut estimator = Estimator::new(EstimatorSettings {
        method: method.parse()?,
        block: 16,
        search_range: 16,
        subpixel: 4,
        threads: Some(1),
    })?;
    let mut estimates = Vec::new();
    for [luma, ..] in video.frames() {
        estimates.extend(estimator.push(luma)?);
    }
    estimates.extend(estimator.flush());
    let matches = estimates.iter().flat_map(|estimate| &estimate.matches);
    Ok(matches.flat_map(|block| block.vector).flat_map(f32::to_le_bytes).collect())
}
