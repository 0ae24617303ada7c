//! The encoder against our decoder and checker. `tests/mpeg2` holds it against FFmpeg.

use proptest::prelude::*;
use proptest::sample::select;

use super::{END_CODE, Encoder, Scanning, Settings};
use crate::dsp::Cpu;
use crate::mpeg2::check::{Checker, Severity};
use crate::mpeg2::decode::{Decoder, Options};
use crate::picture::{Chroma, PlaneView};
use crate::random::{Random, seeded};
use crate::{Error, Packet, Preset};

fn encode(cpu: Cpu, settings: Settings, seed: u64) -> Vec<Packet> {
    let (mut random, sizes) = (Random(seed), settings.format.plane_sizes());
    let world = random.world();
    let mut encoder = Encoder::on_cpu(settings, cpu).unwrap();
    let mut packets = Vec::new();
    for _ in 0..8 {
        let is_key = random.within(0..=9) == 0;
        packets.extend(encoder.encode(random.view_of(&world, sizes), is_key).unwrap());
    }
    packets.extend(encoder.flush().unwrap());
    packets
}

fn joined(packets: &[Packet]) -> Vec<u8> {
    packets.iter().flat_map(|packet| packet.data.clone()).collect()
}

fn errors_in(stream: &[u8]) -> Vec<String> {
    let mut checker = Checker::new(false).unwrap();
    checker.push(stream);
    checker.finish();
    let errors =
        checker.findings().into_iter().filter(|found| found.rule.severity() == Severity::Error);
    errors.map(|found| format!("{found:?}")).collect()
}

prop_compose! {
    fn any_pictures()(
        (width, height) in (1..=70usize, 1..=120usize),
        chroma in select(&[Chroma::Yuv420, Chroma::Yuv422][..]),
        preset in select(&[Preset::Fast, Preset::Balanced, Preset::Best][..]),
        scanning in select(&[Scanning::Progressive, Scanning::Frame, Scanning::Field][..]),
        (gop, b_frames) in (1..=7usize, 0..=3usize),
        closed_gop: bool,
        top_field_first: bool,
    ) -> Settings {
        let mut usual = Settings::new(width, height);
        (usual.format.chroma, usual.reconstruct) = (chroma, true);
        Settings { preset, scanning, gop, b_frames, closed_gop, top_field_first, ..usual }
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn every_tier_and_thread_count_writes_one_legal_stream_that_decodes_as_promised(
        settings in any_pictures(),
        qscale in 1..=31u32,
        seed: u64,
    ) {
        let on = |(index, cpu)| {
            let threads = Some(1 + 2 * index);
            encode(cpu, Settings { qscale: Some(qscale), threads, ..settings.clone() }, seed)
        };
        let mut all: Vec<_> = Cpu::all().into_iter().cycle().take(3).enumerate().map(on).collect();
        let stream = joined(&all[0]);
        prop_assert!(all.iter().all(|packets| joined(packets) == stream));
        prop_assert!(stream.ends_with(&END_CODE));
        prop_assert_eq!(errors_in(&stream), [""; 0]);

        let mut decoder = Decoder::new(Options { strict: true, threads: Some(1) }).unwrap();
        decoder.push(&stream, None);
        decoder.finish();
        all[0].sort_by_key(|packet| packet.index);
        for packet in &all[0] {
            let (frame, info) = decoder.pull().unwrap().unwrap();
            prop_assert_eq!(info.picture_type, packet.picture_type);
            prop_assert!(frame.visible() == packet.reconstruction.as_ref().unwrap().visible());
        }
        prop_assert!(decoder.pull().unwrap().is_none());
    }

    #[test]
    fn any_rate_that_is_accepted_keeps_the_buffer_whole(
        settings in any_pictures(),
        rate in 30_000..400_000u64,
        buffers in 1..=3u64,
        constant: bool,
        seed: u64,
    ) {
        let (bitrate, buffer_size) = (Some(rate), Some(16384 * buffers));
        let max_bitrate = bitrate.filter(|_| !constant);
        let settings = Settings { bitrate, max_bitrate, buffer_size, constant, ..settings };
        prop_assume!(Encoder::new(settings.clone()).is_ok());
        let packets = encode(Cpu::chosen().unwrap(), settings, seed);
        prop_assert_eq!(errors_in(&joined(&packets)), [""; 0]);
    }
}

#[test]
fn a_refused_frame_leaves_the_encoder_as_it_was() {
    let mut encoder = Encoder::new(Settings { low_delay: true, ..Settings::new(16, 16) }).unwrap();
    let square = |side| PlaneView::new(&[90; 256], 16, side, side);
    assert!(matches!(encoder.encode([16, 8, 9].map(square), false), Err(Error::Setting(_))));
    let packets = encoder.encode([16, 8, 8].map(square), false).unwrap();
    assert!(packets[0].key && packets[0].index == 0);
}

/// Programs written for version 0.1 may list every field, so new ones belong in `Options`.
#[test]
fn the_released_settings_have_no_new_fields() {
    #[rustfmt::skip]
    let Settings {
        format: _, frame_rate: _, preset: _, qscale: _, bitrate: _, constant: _, max_bitrate: _,
        buffer_size: _, gop, b_frames, closed_gop: _, scene_cuts: _, low_delay: _, motion: _,
        search_range: _, scanning: _, top_field_first: _, pulldown: _, timecode: _,
        sample_aspect: _, colour: _, measure: _, reconstruct: _, threads: _,
    } = Settings::new(16, 16);
    assert_eq!((gop, b_frames), (12, 2));
}
