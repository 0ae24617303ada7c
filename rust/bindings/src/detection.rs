//! The kernels of moving-object detection.

use bytemuck::AnyBitPattern;
use macroblock::PictureType;
use macroblock::detection::{self, BlockVector, Coding, Grid, Region};
use macroblock::dsp::Cpu;
use macroblock::map::MapRecord;
use numpy::ndarray::Array2;
use numpy::{
    PyArray1, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyReadonlyArray3, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::arrays::read_planes;
use crate::errors::{OrRaise, SettingError};

pub type RegionRow = [f32; Region::FIELDS];

#[pyclass(frozen, module = "macroblock._core")]
pub struct DcImage(pub detection::DcImage);

#[pymethods]
impl DcImage {
    #[new]
    fn new(
        records: PyReadonlyArray3<'_, u8>,
        picture_type: &str,
        distances: [u32; 2],
        measured: bool,
        first_field: Option<usize>,
        forward: Option<&Self>,
        backward: Option<&Self>,
    ) -> PyResult<Self> {
        let py = records.py();
        let (records, columns) = records_of(&records)?;
        let coding = coding_of(picture_type, distances, measured, first_field);
        let references = [forward, backward].map(|image| image.map(|image| &image.0));
        let cpu = Cpu::chosen().or_raise()?;
        Ok(Self(py.detach(|| detection::DcImage::new(cpu, records, columns, coding, references))))
    }

    #[getter]
    fn luma<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f32>> {
        to_array(py, &self.0.values, |value| value.luma())
    }
}

/// Returns the records in a map's bytes, and how many a row has.
pub fn records_of<'a>(bytes: &'a PyReadonlyArray3<'_, u8>) -> PyResult<(&'a [MapRecord], usize)> {
    let is_map = bytes.shape()[2] == size_of::<MapRecord>() && bytes.is_c_contiguous();
    let records = bytemuck::try_cast_slice(bytes.as_slice()?)
        .ok()
        .filter(|records: &&[MapRecord]| is_map && !records.is_empty())
        .ok_or_else(|| SettingError::new_err("the records are not a macroblock map's"))?;
    Ok((records, bytes.shape()[1]))
}

pub fn coding_of(
    picture_type: &str,
    distances: [u32; 2],
    measured: bool,
    first_field: Option<usize>,
) -> Coding {
    let picture_type = match picture_type {
        "P" => PictureType::P,
        "B" => PictureType::B,
        _ => PictureType::I,
    };
    Coding { picture_type, distances, measured, first_field }
}

pub fn check_planes(planes: [&PyReadonlyArray2<'_, u8>; 3]) -> PyResult<()> {
    if planes.iter().any(|plane| plane.is_empty()) {
        return Err(SettingError::new_err("a plane is empty"));
    }
    Ok(())
}

#[pyfunction]
fn find_regions(blocks: PyReadonlyArray2<'_, bool>) -> Vec<RegionRow> {
    detection::regions_of(&to_grid(&blocks)).iter().map(Region::row).collect()
}

/// An entry of the motion vectors that FFmpeg exports, as `libavutil/motion_vector.h` declares it.
#[derive(Clone, Copy, AnyBitPattern)]
#[repr(C)]
struct AvMotionVector {
    /// It is negative if the reference is in the past, and positive if it is in the future.
    source: i32,
    w: u8,
    h: u8,
    src_x: i16,
    src_y: i16,
    dst_x: i16,
    dst_y: i16,
    flags: u64,
    motion_x: i32,
    motion_y: i32,
    motion_scale: u16,
}

impl From<AvMotionVector> for BlockVector {
    fn from(entry: AvMotionVector) -> Self {
        // A negative position becomes a large one, which is outside the map too.
        let position = |samples: i16| usize::from(samples.cast_unsigned());
        Self {
            centre: (position(entry.dst_x), position(entry.dst_y)),
            area: f32::from(entry.w) * f32::from(entry.h),
            backward: entry.source > 0,
            motion: [entry.motion_x, entry.motion_y],
            scale: f32::from(entry.motion_scale.max(1)),
        }
    }
}

#[pyfunction]
fn measure_blocks<'py>(
    y: PyReadonlyArray2<'py, u8>,
    u: PyReadonlyArray2<'py, u8>,
    v: PyReadonlyArray2<'py, u8>,
    exported: Option<PyReadonlyArray1<'py, u8>>,
) -> PyResult<Bound<'py, PyArray3<u8>>> {
    check_planes([&y, &u, &v])?;
    let (py, cpu) = (y.py(), Cpu::chosen().or_raise()?);
    let (rows, columns) = (y.shape()[0].div_ceil(16), y.shape()[1].div_ceil(16));
    let mut records = read_planes([&y, &u, &v], |planes| detection::measure(cpu, planes));
    if let Some(exported) = exported {
        let entries = exported.as_slice()?.chunks_exact(size_of::<AvMotionVector>());
        let vectors = entries.map(bytemuck::pod_read_unaligned::<AvMotionVector>);
        detection::add_block_vectors(&mut records, columns, vectors.map(BlockVector::from));
    }
    let bytes = PyArray1::from_slice(py, bytemuck::cast_slice(&records));
    bytes.reshape([rows, columns, size_of::<MapRecord>()])
}

pub fn to_grid(mask: &PyReadonlyArray2<'_, bool>) -> Grid<u8> {
    let (height, width) = mask.as_array().dim();
    Grid { width, height, cells: mask.as_array().iter().map(|&set| set.into()).collect() }
}

fn to_array<'py, T, U: numpy::Element>(
    py: Python<'py>,
    grid: &Grid<T>,
    convert: impl Fn(&T) -> U,
) -> Bound<'py, PyArray2<U>> {
    let cells = grid.cells.iter().map(convert).collect();
    let array = Array2::from_shape_vec((grid.height, grid.width), cells);
    PyArray2::from_owned_array(py, array.expect("a grid holds its rows"))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(find_regions, module)?)?;
    module.add_function(wrap_pyfunction!(measure_blocks, module)?)?;
    module.add_class::<DcImage>()
}
