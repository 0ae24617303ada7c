//! Writes what the stream says of each macroblock into a map, and reconstructs nothing.

mod energy;

use std::array::from_fn;

use self::energy::ResidualMeter;
use crate::dsp::Simd;
use crate::dsp::h264::residual::Levels;
use crate::h264::references::CodedFrame;
use crate::h264::syntax::macroblock::{
    Macroblock, MacroblockKind, Mv, ReferenceId, SubPartitions, first_block_of, quadrant_of,
};
use crate::h264::syntax::picture::CodedPicture;
use crate::h264::syntax::slice_data::Row;
use crate::h264::syntax::slice_header::Structure;
use crate::map::{MacroblockMap, MacroblockType, MapRecord, Partitioning, Shape, SplitMotion};

/// Fills maps from rows of macroblocks. It keeps its tables from one frame to the next.
#[derive(Debug, Default)]
pub struct MapWriter {
    meter: ResidualMeter,
}

impl MapWriter {
    /// Prepares a map, which may be a recycled one, for the rows of a frame's pictures.
    pub fn begin_frame(frame: &CodedFrame, map: &mut MacroblockMap) {
        let columns = map.columns;
        let (records, partitions) = map.with_partitions_mut();
        partitions.splits.clear();
        let origin = frame.sps().visible_area().map_or([0; 2], |area| [area.left, area.top]);
        partitions.crop_origin = origin.map(|samples| samples as u32);
        if frame.first_picture().structure.is_field() && frame.units.len() == 1 {
            // The rows of the field that has no partner are written over these.
            let count = columns * frame.sps().height_in_mbs();
            records[..count].fill(MapRecord { kind: MapRecord::LOST, ..MapRecord::default() });
            let macroblock_type = MacroblockType::Lost as u8;
            partitions.macroblocks.fill(Partitioning { macroblock_type, ..Default::default() });
        }
    }

    /// Writes one row of `picture`, which is a row of pairs in an MBAFF frame.
    #[inline(always)]
    pub fn write_row(
        &mut self,
        simd: impl Simd,
        picture: &CodedPicture,
        row: &Row<'_>,
        map: &mut MacroblockMap,
    ) {
        let (first_row, unit_size) = match picture.structure {
            Structure::Frame if picture.is_mbaff() => (2 * row.index, 2),
            Structure::Frame => (row.index, 1),
            field => (2 * row.index + field.parity(), 1),
        };
        let columns = map.columns;
        let (records, partitions) = map.with_partitions_mut();
        for half in 0..unit_size {
            let start = (first_row + half) * columns;
            let records = &mut records[start..][..columns];
            let partitionings = &mut partitions.macroblocks[start..][..columns];
            let mut writer = RowWriter {
                meter: &mut self.meter,
                splits: &mut partitions.splits,
                picture,
                levels: row.levels,
            };
            simd.outlined(
                #[inline(always)]
                || {
                    let places = records.iter_mut().zip(partitionings);
                    for (column, (record, partitioning)) in places.enumerate() {
                        let macroblock = &row.macroblocks[unit_size * column + half];
                        writer.write(simd, macroblock, record, partitioning);
                    }
                },
            );
        }
    }

    /// Tells a finished map how many frames after its own the frame in each slot is shown.
    pub fn set_distances(map: &mut MacroblockMap, distances: impl IntoIterator<Item = i16>) {
        let (_, partitions) = map.with_partitions_mut();
        partitions.distances.fill(0);
        for (slot, distance) in (0..).zip(distances) {
            for structure in [Structure::Frame, Structure::TopField, Structure::BottomField] {
                partitions.distances[usize::from(ReferenceId::new(slot, structure).0)] = distance;
            }
        }
    }
}

struct RowWriter<'a> {
    meter: &'a mut ResidualMeter,
    splits: &'a mut Vec<SplitMotion>,
    picture: &'a CodedPicture,
    levels: &'a [Levels],
}

impl RowWriter<'_> {
    #[inline(always)]
    fn write(
        &mut self,
        simd: impl Simd,
        macroblock: &Macroblock,
        record: &mut MapRecord,
        partitioning: &mut Partitioning,
    ) {
        let references = [macroblock.references[0][0], macroblock.references[1][0]];
        // A still macroblock's vectors are in cache lines that nothing else has to touch.
        let vectors = match macroblock.is_still {
            true => [Mv::ZERO; 2],
            false => [macroblock.vectors[0][0], macroblock.vectors[1][0]],
        };
        let (macroblock_type, kind) = KINDS[macroblock.kind as usize];
        let is_field = u8::from(macroblock.is_field);
        *partitioning = Partitioning {
            vectors: bytemuck::cast(vectors),
            references: bytemuck::cast(references),
            macroblock_type: macroblock_type as u8,
            shape: Shape::default(),
            split: 0,
            is_field: is_field.into(),
            has_8x8_transform: macroblock.transform_size_8x8.into(),
        };
        *record = MapRecord {
            bits: macroblock.bits,
            kind,
            directions: u8::from(references[0] != ReferenceId::NONE)
                | u8::from(references[1] != ReferenceId::NONE) << 1,
            prediction: is_field,
            quantiser: macroblock.qp,
            field_dct: is_field,
            ..MapRecord::default()
        };
        // Most macroblocks of a fixed camera are finished here.
        if macroblock.is_still {
            return;
        }

        if macroblock.is_uniform {
            let row_scale = 1 + i32::from(is_field);
            for (direction, Mv { x, y }) in vectors.into_iter().enumerate() {
                let quarters = [i32::from(x), i32::from(y) * row_scale];
                record.vectors[direction] = quarters.map(|length| length as f32 / 4.0);
                record.part_vectors[direction] = [quarters.map(|length| (length / 2) as i16); 2];
            }
        } else if matches!(kind, MapRecord::SKIPPED | MapRecord::PREDICTED) {
            self.write_split(macroblock, record, partitioning);
        }
        if macroblock.kind == MacroblockKind::Pcm {
            energy::measure_pcm(macroblock.pcm_samples(self.levels), record);
        } else if macroblock.groups != 0 {
            self.meter.measure(simd, self.picture, macroblock, self.levels, record);
        }
    }

    /// Writes the motion of an inter macroblock whose blocks may differ.
    #[inline(always)]
    fn write_split(
        &mut self,
        macroblock: &Macroblock,
        record: &mut MapRecord,
        partitioning: &mut Partitioning,
    ) {
        partitioning.shape = shape_of(macroblock);
        partitioning.split = self.splits.len() as u32;
        self.splits.push(SplitMotion {
            vectors: bytemuck::cast(macroblock.vectors),
            references: bytemuck::cast(macroblock.references),
            sub_shapes: macroblock.sub_partitions.map(|sub_partitions| match sub_partitions {
                SubPartitions::One8x8 => Shape::new(false, false),
                SubPartitions::Two8x4 => Shape::new(false, true),
                SubPartitions::Two4x8 => Shape::new(true, false),
                SubPartitions::Four4x4 => Shape::new(true, true),
            }),
        });

        let scales = [1, 1 + i32::from(macroblock.is_field)];
        record.directions = 0;
        for direction in 0..2 {
            if macroblock.references[direction] == [ReferenceId::NONE; 4] {
                continue;
            }
            record.directions |= 1 << direction;
            // A block that does not use the list has a zero vector, which adds nothing to a sum.
            let is_used = |quadrant: usize| {
                u8::from(macroblock.references[direction][quadrant] != ReferenceId::NONE)
            };
            let blocks = [is_used(0) + is_used(1), is_used(2) + is_used(3)].map(|used| 4 * used);
            let mut sums = [[0; 2]; 2];
            for (block, vector) in macroblock.vectors[direction].iter().enumerate() {
                sums[block / 8][0] += i32::from(vector.x);
                sums[block / 8][1] += i32::from(vector.y);
            }
            for axis in 0..2 {
                let halves = [0, 1].map(|half| (sums[half][axis] * scales[axis]) as f32);
                let all_blocks = f32::from(blocks[0] + blocks[1]);
                record.vectors[direction][axis] = (halves[0] + halves[1]) / (4.0 * all_blocks);
                for half in 0..2 {
                    let half_samples = halves[half] / f32::from(2 * blocks[half].max(1));
                    record.part_vectors[direction][half][axis] = half_samples as i16;
                }
            }
        }
    }
}

/// The map's type and kind for each [`MacroblockKind`].
const KINDS: [(MacroblockType, u8); 12] = [
    (MacroblockType::Intra4x4, MapRecord::INTRA),
    (MacroblockType::Intra8x8, MapRecord::INTRA),
    (MacroblockType::Intra16x16, MapRecord::INTRA),
    (MacroblockType::Pcm, MapRecord::INTRA),
    (MacroblockType::Skip, MapRecord::SKIPPED),
    (MacroblockType::Direct, MapRecord::PREDICTED),
    (MacroblockType::Inter16x16, MapRecord::PREDICTED),
    (MacroblockType::Inter16x8, MapRecord::PREDICTED),
    (MacroblockType::Inter8x16, MapRecord::PREDICTED),
    (MacroblockType::Inter8x8, MapRecord::PREDICTED),
    (MacroblockType::Lost, MapRecord::LOST),
    (MacroblockType::Lost, MapRecord::LOST),
];

/// Returns an inter macroblock's partitions. Direct prediction codes none, so it is given the
/// largest that hold its motion.
#[inline(always)]
fn shape_of(macroblock: &Macroblock) -> Shape {
    match macroblock.kind {
        MacroblockKind::Inter16x8 => Shape::new(false, true),
        MacroblockKind::Inter8x16 => Shape::new(true, false),
        MacroblockKind::Inter8x8 => Shape::new(true, true),
        _ => {
            let motion_of = |block: usize| {
                let references = macroblock.references.map(|list| list[quadrant_of(block)]);
                (references, [macroblock.vectors[0][block], macroblock.vectors[1][block]])
            };
            let [a, b, c, d] = from_fn(|quadrant| motion_of(first_block_of(quadrant)));
            let has_smaller_parts = macroblock.sub_partitions[0] != SubPartitions::One8x8
                && (0..16).any(|block| motion_of(block) != [a, b, c, d][quadrant_of(block)]);
            Shape::new(has_smaller_parts || a != b || c != d, has_smaller_parts || a != c || b != d)
        }
    }
}
