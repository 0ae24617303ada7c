//! The DC image: a picture at one-eighth scale, made from its macroblock map.
//!
//! An intra block states its mean. A predicted block's is that of its prediction, read from the
//! reference's DC image, plus that of its residual. Between blocks that reading is only a guess, so
//! each value carries a variance, which grows until the block is next intra coded.

use super::grid::Grid;
use super::interpolation::{Shift, quad, set_quad};
use super::lanes::{Lanes, max};
use crate::dsp::Cpu;
use crate::map::MapRecord;
use crate::{PictureType, with_simd};

/// The variance of a block of which nothing is known.
const UNKNOWN: Lanes = Lanes::all(1e4);
/// The variance that reading between blocks adds, over the variance of a block's pixels.
const SHIFT_VARIANCE: Lanes = Lanes([0.02, 0.004, 0.004, 0.05]);
/// The variance that an edge between two blocks adds, over the squared step from the nearest block.
const EDGE_VARIANCE: f32 = 0.01;
/// The share of a residual's energy that becomes variance of the texture.
const TEXTURE_VARIANCE: f32 = 0.05;
/// The same for the squared mean of a field's residual, which is spread over two blocks.
const FIELD_VARIANCE: f32 = 0.01;
/// The origin of a macroblock that equals no other, since nothing says where it came from.
pub const NO_ORIGIN: u64 = 0;

/// How a frame's records are to be read.
#[derive(Clone, Copy, Debug)]
pub struct Coding {
    pub picture_type: PictureType,
    /// The number of frames back to the forward reference, and on to the backward one.
    pub distances: [u32; 2],
    /// Whether means and energies were measured on the decoded frame, and are not the residual's.
    pub measured: bool,
    /// The parity of the first of two field pictures. Only that field is read.
    pub first_field: Option<usize>,
}

impl Coding {
    /// How an image is read that was measured on a picture, without any map.
    pub const MEASURED: Self =
        Self { picture_type: PictureType::I, distances: [0; 2], measured: true, first_field: None };
}

#[derive(Clone, Debug)]
pub struct DcImage {
    pub coding: Coding,
    pub values: Grid<Lanes>,
    /// It is empty in an image that was measured on a picture.
    pub variances: Grid<Lanes>,
    /// It is 1 for each macroblock that may differ from the image that was last segmented.
    pub changed: Grid<u8>,
    /// A number for each macroblock's content. Where two of one camera's images have the same
    /// origin they are equal, so a still macroblock is neither copied nor measured again.
    pub(super) origins: Grid<u64>,
}

type Quads = ([Lanes; 4], [Lanes; 4]);

impl DcImage {
    /// Makes an image of so many columns and rows of macroblocks, in which nothing is known yet.
    pub fn blank((columns, rows): (usize, usize)) -> Self {
        Self {
            coding: Coding::MEASURED,
            values: Grid::filled((2 * columns, 2 * rows), Lanes::ZERO),
            variances: Grid::default(),
            changed: Grid::filled((columns, rows), 1),
            origins: Grid::filled((columns, rows), NO_ORIGIN),
        }
    }

    /// Makes the image of a map that has `columns` records to a row. A reference of another size
    /// counts as missing.
    pub fn new(
        cpu: Cpu,
        records: &[MapRecord],
        columns: usize,
        coding: Coding,
        references: [Option<&Self>; 2],
    ) -> Self {
        let mut image = Self::blank((columns, records.len() / columns));
        let size = image.values.size();
        let references = references.map(|image| image.filter(|image| image.values.size() == size));
        image.read_map(cpu, records, coding, references, NO_ORIGIN);
        image
    }

    /// Becomes the image of a map. That and the references must be of its size. Every macroblock
    /// that is not a copy gets `origin`.
    pub(super) fn read_map(
        &mut self,
        cpu: Cpu,
        records: &[MapRecord],
        coding: Coding,
        references: [Option<&Self>; 2],
        origin: u64,
    ) {
        self.coding = coding;
        self.prepare_for_maps();
        let (columns, rows) = self.origins.size();
        with_simd!(cpu, _simd => for y in 0..rows {
            let stored = coding.first_field.map_or(y, |parity| (y & !1 | parity).min(rows - 1));
            for (x, record) in records[stored * columns..][..columns].iter().enumerate() {
                let index = y * columns + x;
                let copied = copied_origin(record, coding, references, index);
                let before = std::mem::replace(&mut self.origins.cells[index], copied.unwrap_or(origin));
                if copied != Some(before) {
                    let (values, variances) = self.macroblock(record, (x, y), references);
                    set_quad(&mut self.values, (2 * x, 2 * y), values);
                    set_quad(&mut self.variances, (2 * x, 2 * y), variances);
                }
            }
        });
    }

    /// Gives the image variances if it has none, so that maps can be predicted from it.
    pub(super) fn prepare_for_maps(&mut self) {
        if self.variances.cells.is_empty() {
            self.variances = Grid::filled(self.values.size(), Lanes::ZERO);
        }
    }

    /// Forgets whatever only a map can say, before a picture is measured into the image.
    pub(super) fn forget_map(&mut self) {
        self.coding = Coding::MEASURED;
        self.variances = Grid::default();
        self.origins.cells.fill(NO_ORIGIN);
    }

    #[inline(always)]
    fn macroblock(
        &self,
        record: &MapRecord,
        (x, y): (usize, usize),
        references: [Option<&Self>; 2],
    ) -> Quads {
        let (coding, corner) = (self.coding, (2 * x, 2 * y));
        if record.kind == MapRecord::LOST {
            let before = references[0].map(|image| quad(&image.values, corner));
            return (before.unwrap_or([Lanes::BLACK; 4]), [UNKNOWN; 4]);
        }
        let (means, energies) = luma_blocks(record, coding.first_field.map(|_| y % 2));
        let own = |i: usize, texture: f32| Lanes([means[i], record.dc[4], record.dc[5], texture]);
        if coding.measured || record.kind == MapRecord::INTRA {
            let values = std::array::from_fn(|i| own(i, energies[i].sqrt()));
            // Blocks of one field reach over the rows of two blocks of the frame.
            let blend = if record.field_dct != 0 { 0.5 } else { 0.0 };
            return (values, energies.map(|energy| Lanes([1.0, 0.0, 0.0, 1.0]) * (blend * energy)));
        }
        let (mut values, mut variances) = predict(record, corner, references, slight(coding));
        if record.coded_blocks != 0 {
            for i in 0..4 {
                values[i] = (values[i] + own(i, 0.0)).min(Lanes::all(255.0));
                if record.field_dct != 0 || coding.first_field.is_some() {
                    variances[i] = variances[i] + own(i, 0.0).squared() * FIELD_VARIANCE;
                }
                // The residual may have added to the texture or taken from it.
                variances[i].0[3] += TEXTURE_VARIANCE * energies[i];
            }
        }
        (values.map(|value| value.max(Lanes::ZERO)), variances)
    }
}

/// Returns the length in pixels up to which a vector counts as zero. No picture inherits a B
/// picture's errors, so it can pass over half a pixel.
#[inline(always)]
fn slight(coding: Coding) -> f32 {
    if coding.picture_type == PictureType::B { 0.5 } else { 0.0 }
}

/// Returns the origin of the macroblock at `index`, if it only repeats that of its references.
#[inline(always)]
fn copied_origin(
    record: &MapRecord,
    coding: Coding,
    references: [Option<&DcImage>; 2],
    index: usize,
) -> Option<u64> {
    let is_predicted = matches!(record.kind, MapRecord::SKIPPED | MapRecord::PREDICTED);
    if coding.measured || !is_predicted || record.coded_blocks != 0 {
        return None;
    }
    let origin = |direction: usize| {
        let [x, y] = record.vectors[direction];
        let image = references[direction].filter(|_| max(x.abs(), y.abs()) <= slight(coding))?;
        Some(image.origins.cells[index]).filter(|&origin| origin != NO_ORIGIN)
    };
    match record.directions {
        2 => origin(1),
        3 => origin(0).filter(|&forward| origin(1) == Some(forward)),
        _ => origin(0),
    }
}

/// Returns each luma block's mean and variance. `half` picks the half of a field's macroblock.
#[inline(always)]
fn luma_blocks(record: &MapRecord, half: Option<usize>) -> ([f32; 4], [f32; 4]) {
    let arrange = |[a, b, c, d, ..]: [f32; 8]| match half {
        Some(0) => [a, b, a, b],
        Some(_) => [c, d, c, d],
        None if record.field_dct != 0 => [a + c, b + d, a + c, b + d].map(|sum| sum / 2.0),
        None => [a, b, c, d],
    };
    (arrange(record.dc), arrange(record.ac_energy).map(|energy| energy / 64.0))
}

#[inline(always)]
fn predict(
    record: &MapRecord,
    corner: (usize, usize),
    references: [Option<&DcImage>; 2],
    slight: f32,
) -> Quads {
    let is_both = record.directions == 3;
    let direction = usize::from(record.directions == 2);
    let (Some(first), Some(last)) =
        (references[direction], references[direction + usize::from(is_both)])
    else {
        return ([Lanes::BLACK; 4], [UNKNOWN; 4]);
    };
    let (mut values, mut variances) = fetch(first, corner, record.vectors[direction], slight);
    if is_both {
        let other = fetch(last, corner, record.vectors[1], slight);
        for i in 0..4 {
            values[i] = (values[i] + other.0[i]) * 0.5;
            variances[i] = (variances[i] + other.1[i]) * 0.5;
        }
    }
    (values, variances)
}

#[inline(always)]
fn fetch(image: &DcImage, corner: (usize, usize), vector: [f32; 2], slight: f32) -> Quads {
    if max(vector[0].abs(), vector[1].abs()) <= slight {
        return (quad(&image.values, corner), quad(&image.variances, corner));
    }
    let shift = Shift::new(vector);
    let values = shift.cubic(&image.values, corner);
    let mut variances = shift.nearest(&image.variances, corner);
    let nearest = shift.nearest(&image.values, corner);
    for i in 0..4 {
        let at_edge = (values[i] - nearest[i]).squared() * EDGE_VARIANCE;
        variances[i] = variances[i] + at_edge + shift_variance(values[i], shift.roughness());
    }
    (values, variances)
}

/// Returns the variance that reading a block between the blocks adds to it.
#[inline(always)]
pub fn shift_variance(value: Lanes, roughness: f32) -> Lanes {
    SHIFT_VARIANCE * (roughness * value.texture() * value.texture())
}
