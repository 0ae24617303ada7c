//! The buffer model. At 720 kbit/s a byte takes a tick, so a field period is 1800 of each.

use macroblock::PictureType;
use macroblock::mpeg2::check::Rule;
use macroblock_conformance::{Dice, Item, Scanning, Shape};

use crate::plain::{Case, Plain, broken, check_chunks, findings, mpeg1, progressive};
use crate::sequence_rules::KLV;

const FIELD: i64 = 1800;
const BUFFER: i64 = 8 * 2048;
/// From the start of a picture's data to the end of its start code, without and with headers.
const START_CODE: i64 = 4;
const HEADERS: i64 = 30;

/// One GOP whose pictures have these sizes, with their headers and the end code.
fn sized(shape: Shape, sizes: &[i64]) -> Plain {
    let mut plain = Plain::new(shape);
    plain.sequences(|q| (q.header.bit_rate, q.header.vbv_buffer_size) = (1800, 8));
    let (mut items, mut sizes, mut used) = (Vec::new(), sizes.iter().peekable(), 0);
    for item in plain.items().drain(..) {
        used += item.bytes().len() as i64;
        let size = sizes.next_if(|_| matches!(item, Item::Picture(_)));
        items.push(item);
        if let Some(size) = size {
            let end_code = if sizes.peek().is_none() { 4 } else { 0 };
            let stuffing = usize::try_from(size - std::mem::take(&mut used) - end_code).unwrap();
            items.push(Item::Bytes(vec![0; stuffing]));
        }
    }
    *plain.items() = items;
    plain
}

/// Progressive frames at low delay, which leaves no choice of the first interval.
fn steady(sizes: &[i64]) -> Plain {
    sized(Shape { frames: &"IPPPPPPP"[..sizes.len()], low_delay: true, ..progressive() }, sizes)
}

/// Gives each picture the vbv_delay of a constant rate, with `level` bytes there for the first.
fn constant(sizes: &[i64], level: i64) -> Plain {
    let (mut plain, mut level) = (steady(sizes), level);
    for (index, (picture, size)) in plain.0.pictures().zip(sizes).enumerate() {
        picture.header.vbv_delay =
            (level - START_CODE - if index == 0 { HEADERS } else { 0 }) as u16;
        level += 2 * FIELD - size;
    }
    plain
}

fn levels(plain: &Plain) -> Vec<i64> {
    let pictures = check_chunks([&plain.0.bytes()[..]]).1;
    pictures.iter().map(|picture| picture.buffer_level.unwrap() as i64 / 8).collect()
}

pub fn cases() -> Vec<Case> {
    let delayed = |change: fn(u16) -> u16| {
        let mut plain = constant(&[3600; 5], 8000);
        let delay = &mut plain.picture(2).header.vbv_delay;
        *delay = change(*delay);
        plain
    };
    let cases = [
        (Rule::PictureSize, steady(&[BUFFER + 1, 3600])),
        (Rule::Underflow, steady(&[BUFFER, 3601, 100])),
        (Rule::Underflow, constant(&[3600, 5003, 2000, 3600], 5000)),
        (Rule::Underflow, constant(&[3600, 5003], 5000)),
        (Rule::Overflow, constant(&[3600, 3597, 3603, 3600, 3600, 3600, 3600, 3600], BUFFER)),
        (Rule::DelayRate, delayed(|delay| delay + 3)),
        (Rule::MixedDelay, delayed(|_| 0xFFFF)),
    ];
    cases.into_iter().map(|(rule, plain)| (rule, plain.0.bytes())).collect()
}

#[test]
fn the_buffer_may_be_just_full_and_just_empty() {
    for plain in [
        steady(&[BUFFER, 3600, 100]),
        constant(&[3600, 5000, 2000, 3600], 5000),
        constant(&[3600, 5000], 5000),
        constant(&[3600; 8], BUFFER),
    ] {
        assert_eq!(findings(&plain.0.bytes()), []);
    }
}

#[test]
fn at_a_variable_rate_the_buffer_fills_until_it_is_full() {
    let plain = steady(&[10000, 5000, 100, 100, 100, 100]);
    assert_eq!(levels(&plain), [BUFFER, 9984, 8584, 12084, 15584, BUFFER]);
}

#[test]
fn vbv_delay_may_ask_for_less_than_the_bit_rate() {
    let mut plain = steady(&[1800; 6]);
    plain.0.pictures().for_each(|picture| picture.header.vbv_delay = 7200);
    assert_eq!(findings(&plain.0.bytes()), []);
    assert_eq!(levels(&plain)[1..3], [2 * 1800 + START_CODE; 2]);
}

#[test]
fn at_low_delay_a_picture_may_be_as_late_as_the_frames_left_out_after_it() {
    let after_leaving_out = |frames: u16| {
        let mut plain = steady(&[BUFFER, 3 * 3600, 3600, 3600]);
        plain.0.pictures().skip(2).for_each(|picture| picture.header.temporal_reference += frames);
        broken(&plain.0.bytes())
    };
    assert_eq!([2, 1].map(after_leaving_out), [vec![], vec![Rule::Underflow]]);
}

#[test]
fn each_sequence_starts_with_its_own_buffer() {
    let sequences = [
        steady(&[BUFFER, 3600]),
        steady(&[BUFFER]),
        constant(&[3600; 3], 4000),
        constant(&[3600; 3], 9000),
    ];
    assert_eq!(findings(&sequences.map(|plain| plain.0.bytes()).concat()), []);
}

#[test]
fn mpeg1_has_no_model_at_a_variable_rate() {
    let bytes = sized(Shape { frames: "IP", ..mpeg1() }, &[3 * BUFFER, 100]).0.bytes();
    let (findings, pictures) = check_chunks([&bytes[..]]);
    assert_eq!((findings, pictures[0].buffer_level), (vec![], None));
}

/// When each picture is removed, in fields, worked out from the display and not from C.9 to C.12:
/// a frame is decoded as it comes on display, but an I or P frame as the one before it does.
fn removals(shape: &Shape, first_wait: i64) -> Vec<i64> {
    let pictures = check_chunks([&Plain::new(shape.clone()).0.bytes()[..]]).1;
    let shown_at = |number: u16| {
        let before = pictures.iter().filter(|picture| picture.header.temporal_reference < number);
        before.map(|picture| i64::from(picture.fields())).sum::<i64>()
    };
    let (mut times, mut anchor_shown) = (Vec::new(), -first_wait);
    for picture in &pictures {
        let shown = shown_at(picture.header.temporal_reference);
        times.push(match picture.picture_type {
            _ if picture.second_field => times[times.len() - 1] + 1,
            kind if kind == PictureType::B || shape.low_delay => shown,
            _ => std::mem::replace(&mut anchor_shown, shown),
        });
    }
    times.iter().map(|time| time - times[0]).collect()
}

#[test]
fn pictures_leave_at_the_times_that_their_display_asks_for() {
    // The High profile, so that only the flags decide; at 25 Hz they give a warning at most.
    let base =
        Shape { frames: "IPBBPPBPBBPPPBP", profile: Some(0x18), pulldown: true, ..progressive() };
    let low_delay = Shape { frames: "IPPPPPPPPPPP", low_delay: true, ..base.clone() };
    let mut dice = Dice::new("sizes");
    for (shape, first_wait) in [
        (base.clone(), 2),
        (base.clone(), 6),
        (low_delay.clone(), 0),
        (Shape { scanning: Scanning::Frames, ..base.clone() }, 3),
        (Shape { scanning: Scanning::Fields, pulldown: false, ..base.clone() }, 2),
        (Shape { scanning: Scanning::Mixed, ..base.clone() }, 2),
        (Shape { scanning: Scanning::Mixed, ..low_delay }, 0),
    ] {
        let times = removals(&shape, first_wait);
        let wanted: Vec<_> =
            times.iter().map(|_| 13000 + i64::from(dice.within(0..=800))).collect();
        let size = |n: usize| {
            times
                .get(n + 1)
                .map_or(100, |next| FIELD * (next - times[n]) + wanted[n] - wanted[n + 1])
        };
        let sizes: Vec<_> = (0..times.len()).map(size).collect();
        let mut plain = sized(shape.clone(), &sizes);
        for (picture, level) in plain.0.pictures().zip(&wanted) {
            picture.header.vbv_delay = (level - START_CODE) as u16;
        }
        plain.picture(0).header.vbv_delay -= HEADERS as u16;
        assert!(
            broken(&plain.0.bytes()).iter().all(|&rule| rule == Rule::LevelDisplay),
            "{shape:?}"
        );
        // Towards the end, the stream runs out before the buffer is as full.
        let filled =
            (0..sizes.len()).take_while(|&n| sizes[n..].iter().sum::<i64>() > 14000).count();
        assert!(filled > 5);
        assert_eq!(levels(&plain)[..filled], wanted[..filled], "{shape:?}");
    }
}

#[test]
fn a_picture_must_fit_the_buffer_even_where_no_rate_is_stated() {
    let with_first = |size| {
        let mut plain = steady(&[size, BUFFER, BUFFER]);
        plain.sequences(|q| q.header.bit_rate = 0x3FFFF);
        broken(&plain.0.bytes())
    };
    assert_eq!(with_first(BUFFER), [Rule::NoRate]);
    assert_eq!(with_first(BUFFER + 1), [Rule::NoRate, Rule::PictureSize]);
}

#[test]
fn klv_keys_do_not_enter_the_buffer() {
    for mut plain in [constant(&[3600; 8], BUFFER), steady(&[BUFFER, 3600, 3600])] {
        let bare = levels(&plain);
        for index in (3..plain.items().len()).rev() {
            if matches!(plain.items()[index], Item::Picture(_)) {
                plain.insert(index, KLV);
            }
        }
        assert_eq!(broken(&plain.0.bytes()), [Rule::KlvKey]);
        assert_eq!(levels(&plain), bare);
    }
}
