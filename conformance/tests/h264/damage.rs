//! No input makes the checker panic or hang, and its findings do not depend on the chunks.

use macroblock::dsp::Cpu;
use macroblock::h264::check::{Checker, Options, Rule};
use macroblock_conformance::Dice;

use crate::plain::{Plain, broken_rules, checked, delimiter, with};
use crate::rules::{cases, legal_streams};
use crate::slice_rules::pcm;

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds: Vec<_> = cases().into_iter().map(|(_, stream)| stream).collect();
    seeds.extend(legal_streams());
    seeds.retain(|stream| (1..1000).contains(&stream.len()));
    seeds
}

/// Flips bits, overwrites bytes, and splices in parts of other streams.
fn damaged(seeds: &[Vec<u8>], dice: &mut Dice) -> Vec<u8> {
    let mut stream = seeds[dice.below(seeds.len())].clone();
    for _ in 0..=dice.below(4) {
        let place = dice.below(stream.len());
        match dice.below(4) {
            0 => stream[place] = [0, 0xFF, dice.below(256) as u8][dice.below(3)],
            1 => {
                let other = &seeds[dice.below(seeds.len())];
                let part = &other[dice.below(other.len())..];
                stream.splice(place..place, part.iter().copied());
            }
            _ => stream[place] ^= 1 << dice.below(8),
        }
    }
    stream
}

#[test]
fn damage_gives_the_same_findings_in_any_chunks_and_on_any_tier() {
    let (seeds, mut dice) = (seeds(), Dice::new("damaged H.264"));
    let mut options = Options::default();
    options.keep_pictures = true;
    for _ in 0..2000 {
        let stream = damaged(&seeds, &mut dice);
        let mut whole = checked(&stream);
        let mut pieces = Checker::on_cpu(options, Cpu::all()[0]);
        for piece in stream.chunks(1 + dice.below(40)) {
            pieces.push(piece);
        }
        pieces.finish();
        assert_eq!(pieces.findings(), whole.findings(), "{stream:02X?}");
        assert_eq!(pieces.take_pictures(), whole.take_pictures(), "{stream:02X?}");
        assert!(whole.findings().iter().all(|finding| finding.offset <= stream.len() as u64));
    }
}

#[test]
fn a_cut_anywhere_after_the_first_picture_is_only_a_cut() {
    let change = |plain: &mut Plain| {
        plain.add_hrd();
        plain.pictures[1].set_data(&pcm(7));
        plain.pictures[2].before = delimiter(1);
        plain.pictures[2].sps = Some(plain.sps.clone());
        plain.pictures[2].pps = Some(plain.pps.clone());
        plain.pictures[3].add_slice(2);
    };
    let stream = with(change);
    let first_picture = with(|plain| {
        change(plain);
        plain.pictures.truncate(1);
    });
    for length in first_picture.len()..stream.len() {
        let checker = checked(&stream[..length]);
        let is_only_a_cut = broken_rules(&checker).iter().all(|&rule| rule == Rule::CutShort);
        assert!(is_only_a_cut, "{length} bytes: {:?}", checker.findings());
    }
}
