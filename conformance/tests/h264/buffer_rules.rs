//! Streams that break a rule of the buffers, or a limit that depends on time.

use macroblock::h264::check::Rule::*;
use macroblock::h264::syntax::sei::PictureTiming;
use macroblock::h264::syntax::sps::profile;

use crate::plain::{Case, Plain, filler, period, with};

pub fn cases() -> Vec<Case> {
    [stated_schedule(), output_times(), assumed_schedule()].concat()
}

pub fn with_hrd(frames: u32, change: impl FnOnce(&mut Plain)) -> Vec<u8> {
    with(|plain| {
        plain.set_length(frames);
        plain.add_hrd();
        change(plain);
    })
}

pub fn timing(plain: &mut Plain, picture: usize) -> &mut PictureTiming {
    plain.pictures[picture].timing.as_mut().unwrap()
}

pub fn make_constant(plain: &mut Plain) {
    plain.vui().nal_hrd.as_mut().unwrap().schedules[0].cbr_flag = true;
}

/// Returns a stream at a constant rate whose last picture starts a second buffering period, with
/// an initial delay that is off by so many ticks.
pub fn with_second_period(error: i64) -> Vec<u8> {
    let start = |plain: &mut Plain| {
        make_constant(plain);
        plain.pictures[0].period = Some(period(45_000, 45_000));
    };
    let bits = 8 * with_hrd(3, start).len() as i64;
    // The picture is due after 0.62 seconds, and can start to arrive once those bits have.
    let delay = (55_800 - bits * 90 / 64 + error) as u32;
    with_hrd(4, |plain| {
        start(plain);
        plain.pictures[3].period = Some(period(delay, 90_000 - delay));
    })
}

fn stated_schedule() -> Vec<Case> {
    vec![
        (Underflow, with_hrd(4, |plain| plain.pictures[1].after = filler(4_100))),
        (
            Underflow,
            with_hrd(4, |plain| {
                // The NAL buffer is fast enough, and the VCL buffer is not.
                plain.vui().vcl_hrd = plain.vui().nal_hrd.clone();
                let nal = plain.vui().nal_hrd.as_mut().unwrap();
                nal.bit_rate_scale = 1;
                nal.cpb_size_scale = 1;
                plain.pictures[1].after = filler(4_100);
            }),
        ),
        (
            Overflow,
            with_hrd(40, |plain| {
                make_constant(plain);
                plain.pictures[0].period = Some(period(90_000, 0));
                plain.pictures[39].after = filler(8_100);
            }),
        ),
        (InitialDelay, with_hrd(4, |plain| plain.pictures[0].period = Some(period(90_001, 0)))),
        (InitialDelay, with_hrd(4, |plain| plain.pictures[3].period = Some(period(40_000, 0)))),
        (InitialDelay, with_second_period(-10)),
        (InitialDelay, with_second_period(10)),
        (RemovalTime, with_hrd(4, |plain| timing(plain, 2).cpb_removal_delay = 2)),
        (RemovalTime, with_hrd(4, |plain| timing(plain, 3).cpb_removal_delay = 1)),
        (LevelMacroblockRate, with_hrd(4, |plain| plain.timing().time_scale = 400)),
        (LevelBitRate, with_hrd(4, |plain| scale_hrd(plain, 8, 7))),
        (LevelBufferSize, with_hrd(4, |plain| scale_hrd(plain, 0, 8))),
        (
            LevelCompression,
            with_hrd(4, |plain| {
                scale_hrd(plain, 6, 6);
                plain.pictures[0].after = filler(46_000);
            }),
        ),
    ]
}

fn scale_hrd(plain: &mut Plain, bit_rate_scale: u32, cpb_size_scale: u32) {
    let hrd = plain.vui().nal_hrd.as_mut().unwrap();
    hrd.bit_rate_scale = bit_rate_scale;
    hrd.cpb_size_scale = cpb_size_scale;
}

fn output_times() -> Vec<Case> {
    let delay_from = |first: usize, ticks: u32| {
        with_hrd(8, |plain| {
            plain.claims();
            for picture in first..8 {
                timing(plain, picture).dpb_output_delay = ticks;
            }
        })
    };
    vec![
        (OutputTime, with_hrd(4, |plain| timing(plain, 2).dpb_output_delay = 3)),
        (FixedRate, delay_from(2, 1)),
        (OutputBuffer, delay_from(0, 5)),
    ]
}

/// Returns a stream of the Baseline profile at level 1, with so much filler after each picture.
/// Its VCL buffer holds 175,000 bits, and fills at 64,000 a second.
pub fn at_level_1(frames: u32, filler_bytes: usize, change: impl FnOnce(&mut Plain)) -> Vec<u8> {
    with(|plain| {
        plain.sps.profile_idc = profile::BASELINE;
        plain.sps.level_idc = 10;
        plain.set_length(frames);
        for picture in &mut plain.pictures {
            picture.after = filler(filler_bytes);
        }
        change(plain);
    })
}

fn assumed_schedule() -> Vec<Case> {
    vec![
        (LevelBitRate, at_level_1(14, 2_000, |_| {})),
        (LevelCompression, at_level_1(1, 11_500, |_| {})),
        (LevelMacroblockRate, at_level_1(4, 0, |plain| plain.set_size(10, 6))),
        (LevelMacroblockRate, with(|plain| plain.timing().time_scale = 346)),
        (PictureSize, at_level_1(1, 22_000, |plain| plain.sps.vui = None)),
        (
            LevelSlices,
            with(|plain| {
                plain.set_size(10, 8);
                for first in 1..74 {
                    plain.pictures[1].add_slice(first);
                }
            }),
        ),
        (
            LevelSlices,
            with(|plain| {
                plain.sps.profile_idc = profile::HIGH_10;
                plain.sps.level_idc = 31;
                plain.set_size(41, 40);
                plain.set_length(1);
            }),
        ),
    ]
}
