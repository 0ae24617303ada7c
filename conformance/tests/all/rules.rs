//! Every rule has a stream that breaks it alone, and a finding says where and how.

use std::collections::BTreeSet;

use macroblock::dsp::Cpu;
use macroblock::mpeg2::check::{Checker, Finding, Rule};
use macroblock::mpeg2::syntax::Vector;
use macroblock_conformance::{Item, Shape};

use crate::plain::{
    Case, Plain, broken, check_chunks, findings, in_fields, interlaced, mpeg1, progressive,
};
use crate::sequence_rules::{COPYRIGHT, KLV, ONE_FRAME_CENTRE, SEQUENCE_SCALABLE};
use crate::suite::decode;
use crate::{buffer, picture_rules, sequence_rules, slice_rules};

fn cases() -> Vec<Case> {
    let sequences = [sequence_rules::syntax(), sequence_rules::values(), sequence_rules::levels()];
    [sequences.concat(), picture_rules::cases(), slice_rules::cases(), buffer::cases()].concat()
}

#[test]
fn each_case_breaks_its_rule_alone() {
    let wrong =
        cases().into_iter().enumerate().filter(|(_, (rule, bytes))| broken(bytes) != [*rule]);
    let wrong: Vec<_> = wrong
        .map(|(index, (rule, bytes))| format!("case {index}, {rule:?}: {:?}", findings(&bytes)))
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn every_rule_has_a_case_and_an_id_of_its_own() {
    let covered: BTreeSet<_> = cases().into_iter().map(|(rule, _)| rule).collect();
    assert_eq!(Vec::from_iter(covered), Rule::ALL);
    assert_eq!(
        Rule::ALL.iter().map(|rule| rule.id()).collect::<BTreeSet<_>>().len(),
        Rule::ALL.len()
    );
}

#[test]
fn the_manual_lists_the_rules_as_they_are() {
    let manual = include_str!("../../../docs/reference/mpeg2-rules.md");
    let rows = manual
        .lines()
        .filter(|line| line.contains("` | error | ") || line.contains("` | warning | "));
    let row = |rule: &Rule| {
        format!(
            "| `{}` | {} | {} | {} |",
            rule.id(),
            rule.severity().name(),
            rule.clause(),
            rule.summary()
        )
    };
    assert_eq!(rows.collect::<Vec<_>>(), Rule::ALL.iter().map(row).collect::<Vec<_>>());
}

#[test]
fn what_is_unusual_but_legal_has_no_finding() {
    let with = |change: fn(&mut Plain)| Plain::changed(progressive(), change);
    let legal = [
        Plain::changed(interlaced(), |_| {}),
        Plain::changed(in_fields(), |_| {}),
        Plain::changed(mpeg1(), |s| {
            s.sequences(|q| {
                (q.header.constrained_parameters, q.header.vbv_buffer_size) = (true, 20)
            })
        }),
        Plain::changed(Shape { size: (720, 576), frames: "IP", ..progressive() }, |_| {}),
        with(|s| s.insert(0, &[0; 9])),
        with(|s| s.insert(12, &[0; 9])),
        with(|s| s.predict_forward(5)),
        Plain::changed(Shape { extras: true, ..progressive() }, |s| {
            s.picture(1).extras = [COPYRIGHT, ONE_FRAME_CENTRE].concat()
        }),
        with(|s| {
            s.second_group().broken_link = true;
            s.predict_forward(5);
            s.items().drain(..6);
        }),
        // With no GOP headers, temporal references start anywhere and wrap around.
        Plain::changed(Shape { frames: "IPBBPBB", ..progressive() }, |s| {
            s.items().retain(|item| !matches!(item, Item::Group(_)));
            s.0.pictures().for_each(|p| {
                p.header.temporal_reference = (p.header.temporal_reference + 1020) % 1024
            });
        }),
        // MPEG-1's pictures of DC terms.
        Plain::changed(Shape { frames: "III", ..mpeg1() }, |s| {
            s.0.pictures().for_each(|picture| picture.header.picture_coding_type = 4);
            s.refill();
        }),
    ];
    for (index, bytes) in legal.iter().enumerate() {
        assert_eq!(findings(bytes), [], "stream {index}");
    }
}

#[test]
fn a_finding_tells_the_first_place_and_counts_the_rest() {
    let bytes = Plain::changed(progressive(), |s| {
        s.macroblock(1, 2, 0).motion.vectors[0][0] = Vector::new(-3, 4);
        s.macroblock(6, 0, 0).motion.vectors[0][0] = Vector::new(0, -1);
    });
    let third_slices = bytes.windows(4).enumerate().filter(|(_, code)| code == &[0, 0, 1, 3]);
    let slice = third_slices.map(|(offset, _)| offset as u64).nth(1).unwrap();
    let expected = Finding {
        rule: Rule::VectorOutside,
        detail: String::new(),
        offset: slice + 4,
        frame: Some(1),
        found: "(-1.5, 2) at row 2, column 0".into(),
        allowed: "(0, -32) to (80, 16)".into(),
        count: 2,
    };
    assert_eq!(findings(&bytes), [expected]);
}

#[test]
fn each_field_of_a_rule_has_its_own_finding() {
    let bytes = Plain::changed(progressive(), |s| {
        s.sequences(|q| (q.header.aspect_ratio_code, q.header.frame_rate_code) = (0, 15));
    });
    let told = |f: &Finding| format!("{}; {}; {}; {}", f.message(), f.found, f.allowed, f.count);
    let expected = [
        "a sequence has a forbidden or reserved value: aspect_ratio_information; 0; 1 to 4; 2",
        "a sequence has a forbidden or reserved value: frame_rate_code; 15; 1 to 8; 2",
    ];
    assert_eq!(findings(&bytes).iter().map(told).collect::<Vec<_>>(), expected);
}

#[test]
fn two_fields_count_as_one_frame() {
    let mut checker = Checker::new(true).unwrap();
    checker.push(&Plain::changed(in_fields(), |_| {}));
    checker.finish();
    let numbers: Vec<_> = checker.take_pictures().iter().map(|picture| picture.frame).collect();
    assert_eq!((checker.frames(), numbers), (7, (0..14).map(|field| field / 2).collect()));
}

#[test]
fn a_repeated_finding_keeps_its_worst_case_and_one_for_each_frame() {
    let bytes = Plain::changed(progressive(), |s| {
        for (picture, row, x) in [(1, 0, -3), (1, 1, -9), (6, 2, -5)] {
            s.macroblock(picture, row, 0).motion.vectors[0][0] = Vector::new(x, 0);
        }
    });
    let mut checker = Checker::new(false).unwrap();
    checker.details().keep_by_frame();
    checker.push(&bytes);
    checker.finish();
    let first = checker.findings().remove(0);
    assert_eq!(checker.details().worst(&first).unwrap().found, "(-4.5, 0) at row 1, column 0");
    let frames: Vec<_> = checker.details().take_by_frame().iter().map(|f| f.frame).collect();
    assert_eq!(frames, [Some(1), Some(6)]);
    assert_eq!(checker.details().take_by_frame(), []);
}

#[test]
fn a_scalable_sequence_breaks_the_main_profile() {
    let bytes = Plain::changed(progressive(), |s| s.insert(1, SEQUENCE_SCALABLE));
    assert_eq!(broken(&bytes), [Rule::Unsupported, Rule::ProfileTool]);
}

#[test]
fn klv_keys_straight_after_the_last_macroblock_change_no_sample() {
    let plain = Plain::changed(progressive(), |_| {});
    let wrapped = Plain::changed(progressive(), |s| {
        for item in [12, 10, 9, 6, 5, 4, 3, 0] {
            s.insert(item, KLV);
        }
    });
    let (found, _) = check_chunks(wrapped.chunks(3));
    assert_eq!(found.iter().map(|f| (f.rule, f.count)).collect::<Vec<_>>(), [(Rule::KlvKey, 8)]);
    let frames = |bytes| decode(bytes, Cpu::all()[0], 1).unwrap();
    assert!(frames(&wrapped) == frames(&plain));
}
