use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::Error;
use crate::dsp::Cpu;
use crate::mpeg2::syntax::Sequence;
use crate::mpeg2::syntax::samples::{Sampler, Sent, sequence};
use crate::mpeg2::syntax::{GroupHeader, Header, Structure, extension_id, start_code};
use crate::picture::{Frame, FrameFormat};
use crate::random::{Random, seeded};

/// All that a caller can see of a frame or a map.
#[derive(Clone, Debug, PartialEq)]
struct Seen {
    letter: &'static str,
    format: FrameFormat,
    time: f64,
    damage: Option<Arc<str>>,
    bytes: Vec<u8>,
}

trait Visible {
    fn bytes(&self) -> Vec<u8>;
}

impl Visible for Frame {
    fn bytes(&self) -> Vec<u8> {
        let rows = self.visible().map(|plane| (0..plane.height()).map(move |y| plane.row(y)));
        rows.into_iter().flatten().collect::<Vec<_>>().concat()
    }
}

impl Visible for MacroblockMap {
    fn bytes(&self) -> Vec<u8> {
        bytemuck::cast_slice(self.records()).to_vec()
    }
}

#[derive(Clone, Copy, Debug)]
struct Way {
    cpu: Cpu,
    threads: usize,
    strict: bool,
    chunk: usize,
    /// Whether every frame is kept, so that no buffer is used twice.
    hoards: bool,
}

impl Way {
    fn plain() -> Self {
        Self { cpu: Cpu::all()[0], threads: 1, strict: false, chunk: usize::MAX, hoards: true }
    }

    fn strict() -> Self {
        Self { strict: true, ..Self::plain() }
    }

    /// Ways that must all give what `plain` gives.
    fn others() -> impl Iterator<Item = Self> {
        let ways = Cpu::all().into_iter().zip([(2, 1000), (1, 7), (3, 1 << 20)]);
        ways.map(|(cpu, (threads, chunk))| Self {
            cpu,
            threads,
            strict: false,
            chunk,
            hoards: false,
        })
    }

    fn run<O: Output<Buffer: Visible>>(self, stream: &[u8]) -> (Vec<Seen>, Option<Error>) {
        let options = Options { threads: Some(self.threads), strict: self.strict };
        let mut decoder = StreamDecoder::<O>::on_cpu(options, self.cpu).unwrap();
        let (mut seen, mut hoard) = (Vec::new(), Vec::new());
        for chunk in stream.chunks(self.chunk).map(Some).chain([None]) {
            match chunk {
                Some(chunk) => decoder.push(chunk, None),
                None => decoder.finish(),
            }
            while let Some(pulled) = decoder.pull().transpose() {
                let Ok((buffer, info)) = pulled else { return (seen, pulled.err()) };
                let (letter, format) = (info.picture_type.letter(), info.sequence.format());
                seen.push(Seen {
                    letter,
                    format,
                    time: info.time,
                    damage: info.damage,
                    bytes: buffer.bytes(),
                });
                hoard.extend(self.hoards.then_some(buffer));
            }
        }
        (seen, None)
    }
}

fn frames(stream: &[u8]) -> Vec<Seen> {
    let (frames, error) = Way::plain().run::<Pixels>(stream);
    assert_eq!(error, None);
    frames
}

/// The types of the frames, with a mark after each that is damaged.
fn summary(frames: &[Seen]) -> String {
    frames
        .iter()
        .flat_map(|frame| [frame.letter, if frame.damage.is_some() { "!" } else { "" }])
        .collect()
}

/// Writes a sequence header and the pictures of `plan`, in coding order. Capitals are frames, and
/// small letters are fields, top first.
fn write(sampler: &mut Sampler, sequence: &Sequence, plan: &str) -> Vec<Vec<Sent>> {
    sequence.write(&mut sampler.out);
    let mut fields = [Structure::TopField, Structure::BottomField].into_iter().cycle();
    let picture = |letter: char| {
        let structure = if letter.is_lowercase() { fields.next() } else { None };
        sampler.picture(
            sequence,
            letter.to_ascii_uppercase(),
            structure.unwrap_or(Structure::Frame),
        )
    };
    plan.chars().map(picture).collect()
}

fn stream_of(sequence: &Sequence, plan: &str) -> Vec<u8> {
    let mut sampler = Sampler::new(7);
    write(&mut sampler, sequence, plan);
    sampler.out.into_bytes()
}

fn small(plan: &str) -> Vec<u8> {
    stream_of(&sequence(64, 64, Some(1)), plan)
}

/// Ten frames of any kind.
fn any_stream(seed: u64, sizes: &[(u16, u16)]) -> Vec<u8> {
    let mut sampler = Sampler::new(seed);
    let ((width, height), chroma) = (sampler.pick(sizes), sampler.pick(&[None, Some(1), Some(2)]));
    let plans = ["IPPPPPPPPP", "IPBBPBBPBB", "ipPbbBppPBPPP"];
    let plan = sampler.pick(&plans[..2 + usize::from(chroma.is_some())]);
    write(&mut sampler, &sequence(width, height, chroma), plan);
    sampler.out.into_bytes()
}

fn spoil(stream: &mut Vec<u8>, random: &mut Random) {
    // The size is left alone, since a huge picture only makes the test slow.
    let at = 22 + random.bits() as usize % stream.len().saturating_sub(22).max(1);
    let end = stream.len().min(at + random.within(1..=300) as usize);
    match random.within(0..=9) {
        _ if at >= end => {}
        0 => stream.truncate(at),
        1 => drop(stream.drain(at..end)),
        2 => stream[at..end].fill_with(|| random.bits() as u8),
        3 => stream[at..end].fill(0),
        4 => drop(stream.splice(at..at, [0, 0, 1, random.within(0..=9) as u8])),
        5 => {
            // Hits the headers of pictures and slices, which a random place seldom does.
            let code =
                (at..stream.len().saturating_sub(9)).find(|&at| stream[at..at + 3] == [0, 0, 1]);
            code.inspect(|code| {
                stream[code + random.within(3..=8) as usize] ^= 1 << random.within(0..=7)
            });
        }
        _ => stream[at] ^= 1 << random.within(0..=7),
    }
}

fn check_every_way_agrees(stream: &[u8]) -> Vec<Seen> {
    let (frames, maps) = (Way::plain().run::<Pixels>(stream), Way::plain().run::<Maps>(stream));
    for way in Way::others() {
        assert!(way.run::<Pixels>(stream) == frames, "the frames differ for {way:?}");
        assert!(way.run::<Maps>(stream) == maps, "the maps differ for {way:?}");
    }
    assert_eq!((frames.0.len(), &frames.1), (maps.0.len(), &maps.1));
    frames.0
}

const SIZES: [(u16, u16); 5] = [(1, 1), (50, 70), (96, 96), (33, 160), (330, 32)];

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn sound_streams_decode_cleanly_and_alike(seed: u64) {
        let frames = check_every_way_agrees(&any_stream(seed, &SIZES));
        prop_assert_eq!(frames.iter().find_map(|frame| frame.damage.clone()), None);
        let times: Vec<_> = frames.iter().map(|frame| (25.0 * frame.time).round() as usize).collect();
        prop_assert_eq!(times, (0..10).collect::<Vec<_>>());
    }

    #[test]
    fn damaged_streams_decode_alike_and_strict_mode_stops_at_the_damage(seed: u64) {
        let (sound, mut random) = (any_stream(seed, &SIZES), Random(seed));
        for faults in [1, 4, 40] {
            let mut stream = sound.clone();
            (0..faults).for_each(|_| spoil(&mut stream, &mut random));
            let lenient = check_every_way_agrees(&stream);
            let (strict, error) = Way::strict().run::<Pixels>(&stream);
            prop_assert!(strict.iter().all(|frame| frame.damage.is_none()));
            prop_assert!(error.is_some() || strict == lenient);
        }
    }

    #[test]
    fn noise_and_wild_vectors_decode_alike(seed: u64) {
        let mut sampler = Sampler { wild: true, ..Sampler::new(seed) };
        let chroma = sampler.pick(&[None, Some(1), Some(2)]);
        let sequence = sequence(48, 40, chroma);
        write(&mut sampler, &sequence, if chroma.is_some() { "IPBppbb" } else { "IPB" });
        for letter in "IPBPB".chars() {
            let structure = sampler.pick(&[Structure::Frame, Structure::TopField, Structure::BottomField]);
            sampler.headers(&sequence, letter, structure);
            for _ in 0..20 {
                sampler.out.put_start_code(sampler.random.within(1..=5) as u8);
                (0..30).for_each(|_| sampler.out.put(sampler.random.bits() as u32, 32));
            }
        }
        prop_assert!(summary(&check_every_way_agrees(sampler.out.bytes())).contains('!'));
    }
}

#[test]
fn pictures_large_enough_for_threads_decode_alike() {
    for seed in 0..3 {
        let (mut stream, mut random) = (any_stream(seed, &[(352, 288)]), Random(seed));
        (0..9 * seed).for_each(|_| spoil(&mut stream, &mut random));
        assert!(!check_every_way_agrees(&stream).is_empty());
    }
}

#[test]
fn a_map_says_what_was_written() {
    let mut sampler = Sampler { stillness: 30, ..Sampler::new(3) };
    let pictures = write(&mut sampler, &sequence(160, 96, Some(2)), "IPPP");
    let (maps, _) = Way::plain().run::<Maps>(sampler.out.bytes());
    assert_eq!(maps.len(), pictures.len());
    for (map, picture) in maps.iter().zip(pictures) {
        for (bytes, sent) in map.bytes.chunks(size_of::<MapRecord>()).zip(picture) {
            let record: MapRecord = bytemuck::pod_read_unaligned(bytes);
            assert_eq!(record.kind == MapRecord::SKIPPED, sent.kind.is_none());
            assert_eq!(
                (record.directions, record.bits.into()),
                (sent.motion.directions, sent.bits)
            );
            assert_eq!(record.coded_blocks.count_ones() as usize, sent.blocks.len());
            for number in 0..8 {
                let levels = sent.blocks.iter().find(|(coded, _)| *coded == number);
                let levels = levels.map_or([0; 64], |(_, block)| block.0);
                assert!(record.ac_energy[number] == 0.0 || levels[1..] != [0; 63]);
                assert!(record.dc[number] * f32::from(levels[0]) >= 0.0);
                assert!(record.dc[number] == 0.0 || levels[0] != 0);
            }
        }
    }
}

#[test]
fn what_cannot_be_decoded_is_refused_by_name() {
    let refusal = |sequence: Sequence, scalable: bool| {
        let mut sampler = Sampler::new(1);
        sequence.write(&mut sampler.out);
        if scalable {
            sampler.out.put_start_code(start_code::EXTENSION);
            sampler.out.put(u32::from(extension_id::SEQUENCE_SCALABLE) << 12 | 1, 16);
        }
        sampler.headers(&sequence, 'I', Structure::Frame);
        Way::plain().run::<Pixels>(sampler.out.bytes()).1
    };
    let huge = "byte 0: 16000x8000 is over the limit of 67108864 pixels";
    assert_eq!(refusal(sequence(16000, 8000, Some(1)), false), Some(Error::Limit(huge.into())));
    let empty = "byte 0: the picture size is 0x16";
    assert_eq!(refusal(sequence(0, 16, None), false), Some(Error::Malformed(empty.into())));
    for (chroma, scalable, word) in [(3, false, "4:4:4"), (1, true, "scalable")] {
        let error = refusal(sequence(16, 16, Some(chroma)), scalable);
        assert!(matches!(&error, Some(Error::Unsupported(why)) if why.contains(word)), "{error:?}");
    }
}

#[test]
fn a_picture_cut_short_is_concealed_or_in_strict_mode_refused() {
    let stream = small("IPP");
    let cut = &stream[..stream.len() - 40];
    let concealed = frames(cut);
    assert_eq!(summary(&concealed), "IPP!");
    assert!(concealed[..2] == frames(&stream)[..2]);
    let damage = concealed[2].damage.as_deref().unwrap();
    assert!(damage.contains("the slice ends inside a macroblock"), "{damage}");
    let (strict, error) = Way::strict().run::<Pixels>(cut);
    assert_eq!((summary(&strict), error), ("IP".into(), Some(Error::Malformed(damage.into()))));
}

#[test]
fn a_lone_field_is_a_damaged_frame_until_the_next_i_picture() {
    assert_eq!(summary(&frames(&small("IpPIP"))), "IP!P!IP");
    assert_eq!(summary(&frames(&small("IPbP"))), "IB!PP");
    let last = frames(&small("ipp"));
    assert_eq!(summary(&last), "IP!");
    assert!(last[1].damage.as_deref().unwrap().ends_with("a field has no second field"));
}

#[test]
fn leading_b_pictures_are_decoded_only_in_a_closed_group() {
    for (closed_gop, wanted) in [(false, "IP"), (true, "BBIP")] {
        let (mut sampler, sequence) = (Sampler::new(2), sequence(32, 32, Some(1)));
        sequence.write(&mut sampler.out);
        GroupHeader { closed_gop, marker: true, ..GroupHeader::default() }.write(&mut sampler.out);
        "IBBP"
            .chars()
            .for_each(|letter| drop(sampler.picture(&sequence, letter, Structure::Frame)));
        assert_eq!(summary(&frames(sampler.out.bytes())), wanted);
    }
}

#[test]
fn size_and_format_may_change_between_sequences() {
    let parts = [(64, 48, Some(1)), (17, 90, Some(2)), (64, 48, None), (64, 48, Some(1))]
        .map(|(width, height, chroma)| stream_of(&sequence(width, height, chroma), "IPB"));
    let pictures = |frames: Vec<Seen>| frames.into_iter().map(|frame| (frame.format, frame.bytes));
    let apart: Vec<_> = parts.iter().flat_map(|part| pictures(frames(part))).collect();
    assert_eq!(apart.len(), 12);
    assert!(pictures(check_every_way_agrees(&parts.concat())).eq(apart));
}

#[test]
fn a_d_picture_is_its_dc_levels() {
    let mut sampler = Sampler::new(5);
    let pictures = write(&mut sampler, &sequence(48, 16, None), "DD");
    let frames = frames(sampler.out.bytes());
    assert_eq!(summary(&frames), "DD");
    for (frame, picture) in frames.iter().zip(pictures) {
        for (index, &sample) in frame.bytes[..48 * 16].iter().enumerate() {
            let (x, y) = (index % 48, index / 48);
            let (_, block) = picture[x / 16].blocks[y / 8 * 2 + x / 8 % 2];
            assert_eq!(i16::from(sample), block.0[0]);
        }
    }
}
