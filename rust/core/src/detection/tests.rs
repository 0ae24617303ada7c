use proptest::prelude::*;

use super::*;
use crate::PictureType;
use crate::dsp::Cpu;
use crate::map::MapRecord;
use crate::random::{Random, seeded};

/// With any values that a damaged stream could give.
fn wild_record(random: &mut Random) -> MapRecord {
    let mut number = |limit: i32| {
        let limit = if random.within(0..=9) == 0 { limit } else { limit / 64 };
        random.within(-limit..=limit) as f32 / 2.0
    };
    MapRecord {
        vectors: [(); 2].map(|_| [number(8192), number(8192)]),
        dc: [(); 8].map(|_| number(512).abs() * 0.99),
        ac_energy: [(); 8].map(|_| number(1 << 28).abs()),
        kind: random.within(0..=3) as u8,
        directions: random.within(0..=3) as u8,
        field_dct: random.within(0..=1) as u8,
        coded_blocks: random.bits() as u8,
        bits: random.bits() as u16,
        quantiser: 8,
        ..MapRecord::default()
    }
}

fn segment(cpu: Cpu, (columns, rows): (usize, usize), seed: u64) -> Vec<Region> {
    let (mut random, mut regions) = (Random(seed), Vec::new());
    let (mut last, mut segmenter) = (None, None);
    for _ in 0..12 {
        let records: Vec<_> = (0..columns * rows).map(|_| wild_record(&mut random)).collect();
        let kinds = [PictureType::I, PictureType::P, PictureType::B];
        let coding = Coding {
            picture_type: kinds[random.within(0..=2) as usize],
            distances: [random.within(0..=3) as u32, 0],
            measured: random.within(0..=1) == 0,
            first_field: [None, Some(0), Some(1)][random.within(0..=2) as usize],
        };
        let image = DcImage::new(cpu, &records, columns, coding, [last.as_ref(); 2]);
        let ignored = Grid::filled(image.values.size(), 0);
        let segmenter = segmenter.get_or_insert_with(|| Segmenter::new(cpu, &image, 1.7, ignored));
        regions.extend(&segmenter.push(&image, 0.2).regions);
        last = Some(image);
    }
    regions
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_maps_give_sound_regions_on_every_tier(size in (1usize..12, 1usize..9), seed: u64) {
        let wanted = segment(Cpu::all()[0], size, seed);
        for Region { edges: [left, top, right, bottom], colour, .. } in &wanted {
            prop_assert!(0.0 <= *left && left < right && *right <= 16.0 * size.0 as f32);
            prop_assert!(0.0 <= *top && top < bottom && *bottom <= 16.0 * size.1 as f32);
            prop_assert!(colour.iter().all(|value| value.is_finite()));
        }
        for cpu in Cpu::all() {
            prop_assert_eq!(&segment(cpu, size, seed), &wanted);
        }
    }
}

#[test]
fn blocks_that_touch_at_a_corner_are_one_region() {
    let cells = [[1, 0, 0, 1], [0, 1, 0, 0], [1, 0, 0, 0]].concat();
    let regions = regions_of(&Grid { width: 4, height: 3, cells });
    let found: Vec<_> = regions.iter().map(|region| (region.edges, region.blocks)).collect();
    assert_eq!(found, [([0.0, 0.0, 16.0, 24.0], 3), ([24.0, 0.0, 32.0, 8.0], 1)]);
}

/// Removes the group of set cells that touch one, and returns how many they were.
fn flood(mask: &mut Grid<u8>, x: usize, y: usize) -> usize {
    if x >= mask.width || y >= mask.height || std::mem::take(&mut mask[(x, y)]) == 0 {
        return 0;
    }
    let around = |place: usize| [place.wrapping_sub(1), place, place + 1];
    let neighbours = around(y).into_iter().flat_map(|y| around(x).map(|x| (x, y)));
    1 + neighbours.map(|(x, y)| flood(mask, x, y)).sum::<usize>()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn groups_are_those_of_a_flood_fill(size in (1usize..30, 1usize..12), seed: u64) {
        let mut random = Random(seed);
        let mut mask = Grid::filled(size, 0);
        mask.cells.fill_with(|| u8::from(random.within(0..=9) < 4));
        let found: Vec<_> = regions_of(&mask).iter().map(|region| region.blocks).collect();
        let sizes = (0..size.0 * size.1).map(|i| flood(&mut mask, i % size.0, i / size.0));
        prop_assert_eq!(found, sizes.filter(|&blocks| blocks > 0).collect::<Vec<_>>());
    }
}
