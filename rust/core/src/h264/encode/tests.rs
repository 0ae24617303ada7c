//! What needs no outside decoder. `tests/h264` holds the streams against FFmpeg's decode.

use proptest::prelude::*;

use super::{Encoder, Options, Profile, Settings, Statistics};
use crate::dsp::Cpu;
use crate::picture::{PlaneView, Ratio};
use crate::random::{Random, seeded};
use crate::{Error, Packet, Preset};

fn encode(cpu: Cpu, settings: Settings, profile: Profile, seed: u64) -> Vec<Packet> {
    let mut random = Random(seed);
    let world = random.world();
    let (sizes, grid) = (settings.format().plane_sizes(), settings.grid());
    let mut encoder =
        Encoder::on(cpu, settings, Options { profile, ..Options::default() }).unwrap();
    let frame = |_| {
        let planes = random.view_of(&world, sizes);
        let wild = |_| [(); 2].map(|()| f32::from_bits(random.bits() as u32));
        encoder.encode(planes, Some(&(0..grid.0 * grid.1).map(wild).collect::<Vec<_>>())).unwrap()
    };
    (0..5).map(frame).collect()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn neither_the_tier_nor_the_threads_change_the_output(
        (width, height) in (1..=40usize, 1..=40usize),
        qp in 0..=51u8,
        gop in 1..=4u32,
        preset in prop::sample::select(&[Preset::Fast, Preset::Balanced, Preset::Best][..]),
        profile in prop::sample::select(&[Profile::Baseline, Profile::High][..]),
        seed: u64,
    ) {
        let usual = Settings::new(2 * width, 2 * height);
        let settings = Settings { qp: Some(qp), gop, preset, measure: true, ..usual };
        let outputs = |(index, cpu)| {
            let packets = encode(cpu, Settings { threads: Some(1 + 2 * index), ..settings.clone() }, profile, seed);
            packets.into_iter().map(|packet| (packet.data, packet.psnr)).collect::<Vec<_>>()
        };
        let all: Vec<_> = Cpu::all().into_iter().cycle().take(3).enumerate().map(outputs).collect();
        prop_assert!(all[0] == all[1] && all[0] == all[2]);
    }

    #[test]
    fn any_rate_that_is_accepted_keeps_the_buffer_whole(
        bitrate in 4_000..200_000u64,
        buffer_size in 1_000..12_000u64,
        gop in 1..=6u32,
        profile in prop::sample::select(&[Profile::Baseline, Profile::High][..]),
        seed: u64,
    ) {
        let (bitrate, buffer_size) = (Some(bitrate), Some(buffer_size));
        let usual = Settings { threads: Some(1), ..Settings::new(80, 64) };
        let settings = Settings { bitrate, buffer_size, gop, ..usual };
        let options = Options { profile, ..Options::default() };
        prop_assume!(Encoder::with_options(settings.clone(), options).is_ok());
        for packet in encode(Cpu::chosen().unwrap(), settings, profile, seed) {
            prop_assert!(8 * packet.data.len() as u64 <= packet.buffer_level.unwrap());
            prop_assert_eq!(packet.key, packet.index % u64::from(gop) == 0);
        }
    }
}

#[test]
fn a_refused_frame_leaves_the_encoder_as_it_was() {
    let mut encoder = Encoder::new(Settings::new(16, 16)).unwrap();
    let square = |side| PlaneView::new(&[90; 256], 16, side, side);
    assert!(matches!(encoder.encode([16, 8, 9].map(square), None), Err(Error::Setting(_))));
    assert!(matches!(encoder.encode([16, 8, 8].map(square), Some(&[])), Err(Error::Setting(_))));
    let packet = encoder.encode([16, 8, 8].map(square), None).unwrap();
    assert!(packet.key && packet.index == 0);
}

#[test]
fn a_frame_rate_with_a_zero_is_refused() {
    for frame_rate in [Ratio(0, 1), Ratio(1, 0), Ratio(0, 0)] {
        let settings = Settings { frame_rate, ..Settings::new(16, 16) };
        assert!(matches!(Encoder::new(settings), Err(Error::Setting(_))));
    }
}

/// Programs written for version 0.1 may list every field, so new ones belong in `Options`.
#[test]
fn the_released_structures_have_no_new_fields() {
    #[rustfmt::skip]
    let Settings {
        width: _, height: _, frame_rate: _, preset: _, qp: _, bitrate: _, max_bitrate: _,
        buffer_size: _, gop, reuse: _, sample_aspect: _, colour: _, measure: _, reconstruct: _,
        threads: _,
    } = Settings::new(16, 16);
    #[rustfmt::skip]
    let Statistics {
        intra_4x4: _, intra_16x16: _, pcm: _, inter: _, skipped: _, in_key_pictures: _, reused,
    } = Statistics::default();
    assert_eq!((gop, reused), (50, 0));
}
