//! What an H.264 map has beside its records: macroblock types, partitions and their references.
//!
//! Only a macroblock with several partitions keeps sixteen vectors. The arrays of every 4x4 block
//! are made when they are asked for.

use bytemuck::{Pod, Zeroable};

/// A reference is named by one byte, of which 0 stands for none.
const REFERENCE_NAMES: usize = 256;

/// How an H.264 macroblock is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum MacroblockType {
    Intra4x4,
    Intra8x8,
    Intra16x16,
    Pcm,
    /// `P_Skip` or `B_Skip`.
    Skip,
    /// `B_Direct_16x16`.
    Direct,
    Inter16x16,
    Inter16x8,
    Inter8x16,
    Inter8x8,
    /// No slice covers the macroblock, or its slice is damaged.
    Lost,
}

impl MacroblockType {
    /// Every type, in the order of their numbers.
    pub const ALL: [Self; 11] = [
        Self::Intra4x4,
        Self::Intra8x8,
        Self::Intra16x16,
        Self::Pcm,
        Self::Skip,
        Self::Direct,
        Self::Inter16x16,
        Self::Inter16x8,
        Self::Inter8x16,
        Self::Inter8x8,
        Self::Lost,
    ];
}

/// How a square is divided: a macroblock, or one of its 8x8 blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Shape(u8);

impl Shape {
    #[inline(always)]
    pub const fn new(has_two_columns: bool, has_two_rows: bool) -> Self {
        Self((has_two_columns as u8) << 1 | has_two_rows as u8)
    }

    /// Returns the width and the height of each part of a square whose side is `side`.
    fn part_size(self, side: usize) -> [usize; 2] {
        [side >> (self.0 >> 1 & 1), side >> (self.0 & 1)]
    }
}

/// One macroblock. Arrays of two are by direction. Vectors are as coded: in quarter samples, and in
/// a field macroblock they count the field's rows.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Partitioning {
    /// These and the references count only if the shape is whole.
    pub vectors: [[i16; 2]; 2],
    pub references: [u8; 2],
    /// The number of a [`MacroblockType`].
    pub macroblock_type: u8,
    pub shape: Shape,
    /// The index of its [`SplitMotion`], unless the shape is whole.
    pub split: u32,
    pub is_field: u16,
    pub has_8x8_transform: u16,
}

/// The motion of a macroblock with several partitions, by direction. Blocks are in raster order.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct SplitMotion {
    /// Each 4x4 block has a vector.
    pub vectors: [[[i16; 2]; 16]; 2],
    /// Each 8x8 block has a reference.
    pub references: [[u8; 4]; 2],
    /// These count if the macroblock has four partitions.
    pub sub_shapes: [Shape; 4],
}

/// One vector, in the terms of FFmpeg's `AVMotionVector`. Positions are those of blocks' centres.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct VectorRow {
    /// It is -1 for list 0, and 1 for list 1.
    pub source: i32,
    pub size: [i32; 2],
    pub source_centre: [i32; 2],
    pub centre: [i32; 2],
    /// The vector, in units of one sample over `motion_scale`.
    pub motion: [i32; 2],
    pub motion_scale: i32,
}

/// The motion of one 4x4 block in one direction.
#[derive(Clone, Copy)]
struct BlockMotion {
    vector: [i16; 2],
    reference: u8,
}

/// The types and partitions of one frame's macroblocks.
///
/// Every array that it gives is in raster order: of the macroblocks, or of the 4x4 blocks.
/// Direction 0 is list 0, and direction 1 is list 1. Either can point to the past or to the future.
#[derive(Clone, Debug)]
pub struct PartitionMap {
    columns: usize,
    pub(crate) macroblocks: Vec<Partitioning>,
    pub(crate) splits: Vec<SplitMotion>,
    /// How many frames after this one each reference is shown, by the reference's name.
    pub(crate) distances: [i16; REFERENCE_NAMES],
    /// The number of samples that cropping removes at the left and at the top.
    pub(crate) crop_origin: [u32; 2],
}

impl PartitionMap {
    pub(super) fn new(columns: usize, rows: usize) -> Self {
        Self {
            columns,
            macroblocks: vec![Partitioning::default(); columns * rows],
            splits: Vec::new(),
            distances: [0; REFERENCE_NAMES],
            crop_origin: [0; 2],
        }
    }

    /// Returns the number of columns and of rows of macroblocks.
    pub fn size(&self) -> (usize, usize) {
        (self.columns, self.macroblocks.len() / self.columns)
    }

    /// Returns where the frame's first sample lies in the map, which covers what is cropped too.
    pub fn crop_origin(&self) -> [u32; 2] {
        self.crop_origin
    }

    /// Returns the type of each macroblock.
    pub fn types(&self) -> impl Iterator<Item = MacroblockType> {
        let type_of = |number| MacroblockType::ALL.get(usize::from(number)).copied();
        let numbers = self.macroblocks.iter().map(|macroblock| macroblock.macroblock_type);
        numbers.map(move |number| type_of(number).unwrap_or(MacroblockType::Lost))
    }

    /// Returns whether each macroblock's luma has the 8x8 transform.
    pub fn transforms_8x8(&self) -> impl Iterator<Item = bool> {
        self.macroblocks.iter().map(|macroblock| macroblock.has_8x8_transform != 0)
    }

    /// Returns each 4x4 block's `(dx, dy)` in both directions, in samples of the frame. A direction
    /// that the block does not use has zeros.
    pub fn block_vectors(&self) -> Vec<[[f32; 2]; 2]> {
        self.of_every_block(|macroblock, block| {
            [0, 1].map(|direction| {
                in_samples(macroblock, self.motion(macroblock, direction, block).vector)
            })
        })
    }

    /// Returns whether each 4x4 block is predicted from each direction.
    pub fn block_directions(&self) -> Vec<[bool; 2]> {
        self.of_every_block(|macroblock, block| {
            [0, 1].map(|direction| self.motion(macroblock, direction, block).reference != 0)
        })
    }

    /// Returns how many frames after this one each 4x4 block's two references are shown.
    ///
    /// A distance is negative for the past. It is 0 for an unused direction, for the frame's own
    /// first field, and for a reference that the stream lacks.
    pub fn block_distances(&self) -> Vec<[i16; 2]> {
        self.of_every_block(|macroblock, block| {
            [0, 1].map(|direction| self.distance(self.motion(macroblock, direction, block)))
        })
    }

    /// Returns the width and the height of the partition that holds each 4x4 block. They are 0 in a
    /// macroblock without motion.
    pub fn partition_sizes(&self) -> Vec<[u8; 2]> {
        self.of_every_block(|macroblock, block| {
            let size = match self.split_of(macroblock) {
                Some(split) if macroblock.shape == Shape::new(true, true) => {
                    split.sub_shapes[quadrant_of(block)].part_size(8)
                }
                Some(_) => macroblock.shape.part_size(16),
                None if macroblock.references == [0; 2] => [0; 2],
                None => [16; 2],
            };
            size.map(|side| side as u8)
        })
    }

    /// Returns how far each macroblock's content moves from one frame to the next, in samples.
    ///
    /// It is the mean of its vectors, each divided by its reference's distance. It is `None` if no
    /// vector has a known distance.
    pub fn velocities(&self) -> impl Iterator<Item = Option<[f32; 2]>> {
        self.macroblocks.iter().map(|macroblock| {
            let blocks = if self.split_of(macroblock).is_some() { 16 } else { 1 };
            let mut sum = [0.0; 2];
            let mut count = 0.0;
            for (direction, block) in (0..2 * blocks).map(|index| (index % 2, index / 2)) {
                let motion = self.motion(macroblock, direction, block);
                let distance = f32::from(self.distance(motion));
                if distance != 0.0 {
                    let [x, y] = in_samples(macroblock, motion.vector);
                    sum = [sum[0] + x / distance, sum[1] + y / distance];
                    count += 1.0;
                }
            }
            (count > 0.0).then(|| sum.map(|total| total / count))
        })
    }

    /// Returns the rows of FFmpeg's vector export, without those of lists that a partition does not
    /// use.
    ///
    /// As in that export, an 8x8 block with smaller partitions is given by the first of them, and
    /// only the 16x8 and 8x16 partitions of a field macroblock have their vectors in the frame's rows.
    pub fn vector_table(&self) -> Vec<VectorRow> {
        let mut table = Vec::with_capacity(self.macroblocks.len() + 3 * self.splits.len());
        for (row, macroblocks) in self.macroblocks.chunks(self.columns).enumerate() {
            for (column, macroblock) in macroblocks.iter().enumerate() {
                for direction in 0..2 {
                    self.add_rows(&mut table, macroblock, [16 * column, 16 * row], direction);
                }
            }
        }
        table
    }

    #[inline]
    fn add_rows(
        &self,
        table: &mut Vec<VectorRow>,
        macroblock: &Partitioning,
        [left, top]: [usize; 2],
        direction: usize,
    ) {
        let [width, height] = macroblock.shape.part_size(16);
        let corners: &[[usize; 2]] = match [width, height] {
            [16, 16] => &[[0, 0]],
            [16, 8] => &[[0, 0], [0, 8]],
            [8, 16] => &[[0, 0], [8, 0]],
            _ => &[[0, 0], [8, 0], [0, 8], [8, 8]],
        };
        let row_scale = if macroblock.is_field != 0 && width != height { 2 } else { 1 };
        for &[x, y] in corners {
            let BlockMotion { vector, reference } = self.motion(macroblock, direction, y + x / 4);
            if reference == 0 {
                continue;
            }
            let motion = [i32::from(vector[0]), i32::from(vector[1]) * row_scale];
            let centre = [left + x + width / 2, top + y + height / 2].map(|place| place as i32);
            table.push(VectorRow {
                source: 2 * direction as i32 - 1,
                size: [width as i32, height as i32],
                source_centre: [centre[0] + motion[0] / 4, centre[1] + motion[1] / 4],
                centre,
                motion,
                motion_scale: 4,
            });
        }
    }

    /// Returns the map as bytes, by which another process of the same build can rebuild it.
    #[doc(hidden)]
    pub fn to_bytes(&self) -> Vec<u8> {
        let (columns, rows) = self.size();
        let header = [columns as u32, rows as u32, self.crop_origin[0], self.crop_origin[1]];
        let parts: [&[u8]; 4] = [
            bytemuck::cast_slice(&header),
            bytemuck::cast_slice(&self.distances),
            bytemuck::cast_slice(&self.macroblocks),
            bytemuck::cast_slice(&self.splits),
        ];
        parts.concat()
    }

    /// Reverses [`Self::to_bytes`], or returns `None` if the bytes have the wrong length.
    #[doc(hidden)]
    pub fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        fn take<T: Pod>(bytes: &mut &[u8], count: usize) -> Option<Vec<T>> {
            let taken = bytes.split_off(..count.checked_mul(size_of::<T>())?)?;
            Some(taken.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
        }
        let [columns, rows, left, top]: [u32; 4] = take(&mut bytes, 4)?.try_into().ok()?;
        let distances = take(&mut bytes, REFERENCE_NAMES)?.try_into().ok()?;
        let macroblocks = take(&mut bytes, (columns as usize).checked_mul(rows as usize)?)?;
        let split_count = bytes.len() / size_of::<SplitMotion>();
        let splits = take(&mut bytes, split_count)?;
        let columns = columns as usize;
        let map = Self { columns, macroblocks, splits, distances, crop_origin: [left, top] };
        (bytes.is_empty() && !map.macroblocks.is_empty()).then_some(map)
    }

    #[inline]
    fn split_of(&self, macroblock: &Partitioning) -> Option<&SplitMotion> {
        let is_split = macroblock.shape != Shape::default();
        self.splits.get(macroblock.split as usize).filter(|_| is_split)
    }

    #[inline]
    fn motion(&self, macroblock: &Partitioning, direction: usize, block: usize) -> BlockMotion {
        match self.split_of(macroblock) {
            Some(split) => BlockMotion {
                vector: split.vectors[direction][block],
                reference: split.references[direction][quadrant_of(block)],
            },
            None => BlockMotion {
                vector: macroblock.vectors[direction],
                reference: macroblock.references[direction],
            },
        }
    }

    #[inline]
    fn distance(&self, motion: BlockMotion) -> i16 {
        self.distances[usize::from(motion.reference)]
    }

    /// Returns a value for each 4x4 block. `value_of` takes its number in its macroblock.
    fn of_every_block<T: Copy>(&self, value_of: impl Fn(&Partitioning, usize) -> T) -> Vec<T> {
        let mut values: Vec<[T; 4]> = Vec::with_capacity(4 * self.macroblocks.len());
        for macroblocks in self.macroblocks.chunks(self.columns) {
            for first in [0, 4, 8, 12] {
                values.extend(macroblocks.iter().map(
                    |macroblock| match self.split_of(macroblock) {
                        Some(_) => std::array::from_fn(|step| value_of(macroblock, first + step)),
                        None => [value_of(macroblock, 0); 4],
                    },
                ));
            }
        }
        values.into_flattened()
    }
}

/// Returns the 8x8 block that holds a 4x4 block.
#[inline]
fn quadrant_of(block: usize) -> usize {
    block / 8 * 2 + block % 4 / 2
}

/// Returns a macroblock's vector in samples of the frame.
#[inline]
fn in_samples(macroblock: &Partitioning, [x, y]: [i16; 2]) -> [f32; 2] {
    let quarters_in_row = if macroblock.is_field != 0 { 2.0 } else { 4.0 };
    [f32::from(x) / 4.0, f32::from(y) / quarters_in_row]
}
