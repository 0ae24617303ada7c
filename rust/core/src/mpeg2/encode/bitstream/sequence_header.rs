//! Turns the settings into a sequence header: frame rate, aspect ratio, level, rate and buffer.

use crate::mpeg2::encode::analysis::quantiser::{FAST_NON_INTRA_MATRIX, INTRA_MATRIX};
use crate::mpeg2::encode::settings::{Options, Settings};
use crate::mpeg2::syntax::levels::{Level, MAIN_PROFILE, PROFILE_422};
use crate::mpeg2::syntax::{
    DisplayExtension, FRAME_RATES, Sequence, SequenceExtension, SequenceHeader,
};
use crate::picture::{Chroma, Colour, FrameFormat, Ratio};
use crate::{Error, Preset, Result};

const RATE_TOLERANCE: f64 = 0.0009;
/// The default buffer holds this many seconds; vbv_delay can count up to 0.73.
const BUFFER_SECONDS: f64 = 0.7;

/// Returns frame_rate_code, then frame_rate_extension_n and _d, for the closest rate. Of equals,
/// the one with the least extension comes first.
fn frame_rate_fields(rate: Ratio) -> ((u8, u8, u8), Ratio) {
    let all = (0..32).flat_map(|d| (0..4).flat_map(move |n| (1..=8).map(move |code| (code, n, d))));
    let stated = |(code, n, d): (u8, u8, u8)| {
        let Ratio(frames, seconds) = FRAME_RATES[usize::from(code) - 1];
        Ratio(frames * (u32::from(n) + 1), seconds * (u32::from(d) + 1)).reduced()
    };
    // 29.97 and the like mean the standard rate, even where an extension comes a shade closer.
    let error = |fields| ((stated(fields).value() / rate.value()).ln().abs() - 1e-4).max(0.0);
    // The usual rates are among the first few, which saves trying all 1024.
    let exact = all.clone().find(|&fields| error(fields) == 0.0);
    let closest = || all.min_by(|&a, &b| error(a).total_cmp(&error(b)));
    let fields = exact.or_else(closest).unwrap_or((3, 0, 0));
    (fields, stated(fields))
}

/// Returns the closest rate that MPEG-2 can signal, with its frame rate extension if need be.
pub fn nearest_frame_rate(rate: Ratio) -> Ratio {
    frame_rate_fields(rate).1
}

/// Returns the closest shape that table 6-3 has.
fn aspect_ratio_code(FrameFormat { width, height, .. }: FrameFormat, sample_aspect: Ratio) -> u8 {
    let square = width as f64 / height as f64;
    let shapes = [square].into_iter().chain(Sequence::DISPLAY_ASPECTS.map(Ratio::value));
    let errors = shapes.map(|shape| (shape / (square * sample_aspect.value())).ln().abs());
    (1..).zip(errors).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |(code, _)| code)
}

/// Returns the lowest level that holds the stream. Low level is passed over, since few decoders
/// stop there and its rate would cap the quality. Past every level, the stream claims a reserved
/// one.
fn level_for(settings: &Settings, sequence: &Sequence) -> Level {
    let FrameFormat { width, height, chroma } = settings.format;
    let rate = sequence.frame_rate().value();
    let (columns, rows) = sequence.grid();
    let sample_rate = (256 * columns * rows) as f64 * rate;
    let peak = if settings.constant {
        settings.bitrate
    } else {
        settings.max_bitrate.or(settings.bitrate)
    };
    let levels = if chroma == Chroma::Yuv420 { &MAIN_PROFILE[1..] } else { &PROFILE_422[..] };
    let fits = |level: &&Level| {
        (width <= level.width && height <= level.height)
            && (rate <= level.frames_per_second.into() && sample_rate <= level.sample_rate as f64)
            && peak.is_none_or(|peak| peak <= level.bit_rate)
            && settings.buffer_size.is_none_or(|size| size <= level.buffer_size)
    };
    levels.iter().find(fits).copied().unwrap_or_else(|| {
        let highest = levels[levels.len() - 1];
        let bit_rate = ((2.0 * sample_rate) as u64)
            .max(2 * peak.unwrap_or(0))
            .clamp(highest.bit_rate, 1 << 36);
        let buffer_size =
            (8 * 256 * (columns * rows) as u64).max(highest.buffer_size).max(peak.unwrap_or(0) / 8);
        Level {
            code: if chroma == Chroma::Yuv420 { 0x40 } else { 0x10 },
            bit_rate,
            buffer_size,
            ..highest
        }
    })
}

pub(crate) fn sequence_for(settings: &Settings, options: &Options) -> Result<(Sequence, Level)> {
    let ((mut frame_rate_code, frame_rate_n, frame_rate_d), nearest) =
        frame_rate_fields(settings.frame_rate);
    let asked = settings.frame_rate;
    if (nearest.value() / asked.value() - 1.0).abs() > RATE_TOLERANCE {
        return Err(Error::Setting(format!(
            "fps is {asked}, which MPEG-2 cannot state; the nearest is {nearest}"
        )));
    }
    if settings.pulldown {
        if !FRAME_RATES[..2].contains(&nearest) {
            return Err(Error::Setting(format!(
                "pulldown needs an fps of 24 or 24000/1001, not {asked}"
            )));
        }
        frame_rate_code += 3;
    }
    let FrameFormat { width, height, chroma } = settings.format;
    // The code point 0 is forbidden here, though H.273 has since given it a meaning.
    let [primaries, transfer, matrix] =
        [settings.colour.primaries, settings.colour.transfer, settings.colour.matrix]
            .map(|code| if code == 0 { 2 } else { code });
    let colour = Some(Colour { primaries, transfer, matrix })
        .filter(|&colour| colour != Colour::UNSPECIFIED);
    let mut extension = SequenceExtension {
        progressive_sequence: settings.is_progressive_sequence(options),
        chroma_format: if chroma == Chroma::Yuv420 { 1 } else { 2 },
        horizontal_size: (width >> 12) as u8,
        vertical_size: (height >> 12) as u8,
        marker: true,
        low_delay: settings.low_delay,
        frame_rate_n,
        frame_rate_d,
        ..SequenceExtension::default()
    };
    let mut sequence = Sequence {
        header: SequenceHeader {
            horizontal_size: width as u16 % 4096,
            vertical_size: height as u16 % 4096,
            aspect_ratio_code: aspect_ratio_code(settings.format, settings.sample_aspect),
            frame_rate_code,
            marker: true,
            intra_matrix: Some(INTRA_MATRIX),
            non_intra_matrix: (settings.preset == Preset::Fast).then_some(FAST_NON_INTRA_MATRIX),
            ..SequenceHeader::default()
        },
        extension: Some(extension.clone()),
        display: colour.map(|colour| DisplayExtension {
            video_format: options.video_format,
            colour: Some(colour),
            horizontal_size: width as u16,
            marker: true,
            vertical_size: height as u16,
        }),
    };

    let level = level_for(settings, &sequence);
    let peak = if settings.constant { settings.bitrate } else { settings.max_bitrate }
        .unwrap_or(level.bit_rate);
    let roomy = (peak as f64 * BUFFER_SECONDS.max(2.0 / nearest.value())) as u64;
    let buffer = settings.buffer_size.unwrap_or(roomy.clamp(16384, level.buffer_size));
    let rate_units = peak / 400;
    let buffer_units = buffer / 16384;
    extension.bit_rate = (rate_units >> 18) as u16;
    sequence.header.bit_rate = (rate_units % (1 << 18)) as u32;
    extension.vbv_buffer_size = (buffer_units >> 10) as u8;
    sequence.header.vbv_buffer_size = (buffer_units % 1024) as u16;
    extension.profile_and_level = level.code;
    sequence.extension = Some(extension);
    Ok((sequence, level))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_extension_is_used_only_where_it_must_be() {
        assert_eq!(frame_rate_fields(Ratio(2997, 100)), ((4, 0, 0), Ratio(30000, 1001)));
        assert_eq!(frame_rate_fields(Ratio(50, 1)).0, (6, 0, 0));
        for rate in [Ratio(10, 1), Ratio(25, 2), Ratio(15, 1), Ratio(120, 1)] {
            assert_eq!(nearest_frame_rate(rate), rate);
        }
    }
}
