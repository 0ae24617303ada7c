//! Each rule is broken alone by some stream, and what is legal has no finding.

use std::collections::BTreeSet;

use macroblock::h264::check::{Options, Rule, Severity};
use macroblock::h264::syntax::sps::profile;
use macroblock::picture::Ratio;

use crate::buffer_rules::{at_level_1, timing, with_hrd, with_second_period};
use crate::plain::Code::Ue;
use crate::plain::{
    Case, Picture, broken_rules, checked, checked_with, delimiter, filler, pps_unit, unit, with,
};
use crate::slice_rules::{
    divided, moving, pcm, with_cabac, with_data, with_level_prefix, with_small_bipred,
};
use crate::{buffer_rules, header_rules, picture_rules, slice_rules};

pub fn cases() -> Vec<Case> {
    [header_rules::cases(), picture_rules::cases(), slice_rules::cases(), buffer_rules::cases()]
        .concat()
}

/// Returns streams that are unusual, or just within a limit.
pub fn legal_streams() -> Vec<Vec<u8>> {
    vec![
        with(|_| {}),
        with(|plain| plain.set_length(300)),
        [&[0; 9], &with(|_| {})[..], &unit(10, &[]), &unit(11, &[]), &[0; 5]].concat(),
        with(|plain| plain.pictures[1].before = delimiter(1)),
        with(|plain| plain.pictures[1].after = unit(24, &[0, 0, 1, 7])),
        with(|plain| {
            let before = [pps_unit(&plain.pps), filler(0)].concat();
            plain.pictures[1].add_slice(2).before = before;
        }),
        with(|plain| {
            plain.sps.profile_idc = profile::BASELINE;
            plain.pictures[1].add_slice(2);
            plain.pictures[1].slices.reverse();
        }),
        with(|plain| {
            plain.set_pictures(&[('I', 0, 0), ('P', 1, 8), ('B', 2, 4), ('b', 3, 2), ('b', 3, 6)]);
            plain.sps.max_num_ref_frames = 3;
            plain.claims().max_num_reorder_frames = 2;
            plain.claims().max_dec_frame_buffering = 3;
        }),
        with(|plain| {
            plain.interlace();
            for (order, is_bottom) in [(8, false), (9, true)] {
                plain.pictures.push(Picture::new('P', 4, order).into_field(is_bottom));
            }
        }),
        with(|plain| {
            plain.pictures[3].mark(&[(5, 0)]);
            plain.pictures.push(Picture::new('P', 1, 2));
        }),
        with(|plain| plain.pictures[3].mark(&[(1, 0), (4, 1), (6, 0)])),
        with(|plain| {
            plain.set_length(12);
            plain.claims();
            plain.set_structure(0);
            for (picture, pic_struct) in [5, 4, 6, 3].repeat(3).into_iter().enumerate() {
                timing(plain, picture).pic_struct = Some(pic_struct);
            }
        }),
        with_data(&moving(8191, 1023), |_| {}),
        with_data(&moving(-8192, -1024), |_| {}),
        with_data(&moving(-64, -64), |plain| {
            plain.claims().motion_vectors_over_pic_boundaries_flag = false;
        }),
        with_data(&[vec![Ue(2)], divided(1), vec![Ue(0)], divided(2)].concat(), |plain| {
            plain.sps.level_idc = 31;
        }),
        with_data(&pcm(0), |_| {}),
        with_data(&with_level_prefix(16), |_| {}),
        with_data(&with_level_prefix(15), |plain| plain.sps.profile_idc = profile::MAIN),
        with_small_bipred(30),
        with_cabac(true, &[]),
        [with_cabac(true, &[]), vec![0, 0, 3, 0, 0, 3]].concat(),
        // The removal delay has eight bits, and so wraps.
        with_hrd(200, |_| {}),
        with_hrd(4, |plain| plain.pictures[1].after = filler(3_900)),
        with_hrd(4, |plain| {
            plain.timing().fixed_frame_rate_flag = false;
            plain.vui().low_delay_hrd_flag = true;
            plain.pictures[3].after = filler(4_100);
        }),
        with_second_period(0),
        at_level_1(12, 2_000, |_| {}),
        at_level_1(1, 11_300, |_| {}),
        at_level_1(4, 0, |plain| plain.set_size(11, 5)),
    ]
}

#[test]
fn each_case_breaks_its_rule_and_no_other() {
    let mut wrong = Vec::new();
    for (number, (rule, stream)) in cases().into_iter().enumerate() {
        let checker = checked(&stream);
        if broken_rules(&checker) != [rule] {
            wrong.push(format!("case {number}, for {rule:?}: {:?}", checker.findings()));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn every_rule_has_a_case_and_an_id_of_its_own() {
    let mut covered: BTreeSet<_> = cases().into_iter().map(|(rule, _)| rule).collect();
    // A missing earlier reference implies a start without an IDR picture. The next test has it.
    covered.insert(Rule::EarlierReference);
    assert_eq!(Vec::from_iter(covered), Rule::ALL);
    let ids: BTreeSet<_> = Rule::ALL.iter().map(|rule| rule.id()).collect();
    assert_eq!(ids.len(), Rule::ALL.len());
}

#[test]
fn a_start_after_the_idr_picture_has_only_warnings() {
    let stream = with(|plain| {
        plain.pictures.remove(0);
        plain.pictures[0].header().first_mb_in_slice = 1;
        plain.pictures[0].mark(&[(1, 0)]);
    });
    let rules = broken_rules(&checked(&stream));
    assert_eq!(rules, [Rule::LeadingData, Rule::NoIdr, Rule::EarlierReference]);
    assert!(rules.iter().all(|rule| rule.severity() == Severity::Warning));
}

#[test]
fn a_missing_8x8_inference_is_an_error_once_a_b_slice_depends_on_it() {
    let stream = with(|plain| {
        plain.sps.direct_8x8_inference_flag = false;
        plain.pictures.push(Picture::new('b', 4, 5));
    });
    assert_eq!(broken_rules(&checked(&stream)), [Rule::LevelTool, Rule::DirectInference]);
}

#[test]
fn what_is_unusual_but_legal_has_no_finding() {
    for (number, stream) in legal_streams().iter().enumerate() {
        assert_eq!(checked(stream).findings(), [], "stream {number}");
    }
}

#[test]
fn a_variable_rate_is_judged_at_the_lower_of_the_stated_and_the_containers() {
    let rules_at = |time_scale: u32, is_fixed: bool, container_rate: Option<u32>| {
        let stream = at_level_1(4, 0, |plain| {
            plain.set_size(11, 9);
            plain.timing().time_scale = time_scale;
            plain.timing().fixed_frame_rate_flag = is_fixed;
        });
        let mut options = Options::default();
        options.frame_rate = container_rate.map(|rate| Ratio(rate, 1));
        broken_rules(&checked_with(options, &stream))
    };
    let too_fast = [Rule::LevelMacroblockRate];
    assert_eq!(rules_at(50, false, None), too_fast);
    assert_eq!(rules_at(50, false, Some(15)), []);
    assert_eq!(rules_at(50, true, Some(15)), too_fast);
    assert_eq!(rules_at(180_000, false, None), []);
    assert_eq!(rules_at(180_000, false, Some(25)), too_fast);
}

#[test]
fn a_rebuilt_stream_is_not_blamed_for_its_start_codes_and_parameter_sets() {
    let mut options = Options::default();
    options.rebuilt = true;
    assert_eq!(checked_with(options, &with(|_| {})[1..]).findings(), []);
    assert_eq!(checked_with(options, &with_second_period(100)).findings(), []);
    assert_eq!(
        broken_rules(&checked_with(options, &with_second_period(2000))),
        [Rule::InitialDelay]
    );
}

#[test]
fn the_manual_lists_the_rules_as_they_are() {
    let manual = include_str!("../../../docs/reference/h264-rules.md");
    let is_row = |line: &&str| line.contains("` | error | ") || line.contains("` | warning | ");
    let row = |rule: &Rule| {
        let (id, severity) = (rule.id(), rule.severity().name());
        format!("| `{id}` | {severity} | {} | {} |", rule.clause(), rule.summary())
    };
    let rows: Vec<_> = manual.lines().filter(is_row).collect();
    assert_eq!(rows, Rule::ALL.iter().map(row).collect::<Vec<_>>());
}
