//! The motion searches, temporal activity and the cut detector.

use macroblock::dsp::Cpu;
use macroblock::motion::{self, Estimate, EstimatorSettings, Method};
use numpy::{PyArray1, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::arrays::{InputPlane, read_planes};
use crate::errors::{OrRaise, optional_whole, whole};

type PerBlock<'py, T> = Bound<'py, PyArray2<T>>;
/// A field's vectors, SADs and block sides, and the count of trials.
type FieldArrays<'py> = (Bound<'py, PyArray3<f32>>, PerBlock<'py, u32>, PerBlock<'py, u8>, u64);

#[pyclass(module = "macroblock._core")]
struct MotionEstimator(motion::Estimator);

#[pymethods]
impl MotionEstimator {
    #[new]
    #[pyo3(signature = (*, method, block, search_range, subpixel, threads))]
    fn new(
        method: &str,
        block: i128,
        search_range: i128,
        subpixel: i128,
        threads: Option<i128>,
    ) -> PyResult<Self> {
        let settings = EstimatorSettings {
            method: method.parse().or_raise()?,
            block: whole("block", block)?,
            search_range: whole("search_range", search_range)?,
            subpixel: whole("subpixel", subpixel)?,
            threads: optional_whole("threads", threads)?,
        };
        motion::Estimator::new(settings).map(Self).or_raise()
    }

    fn push<'py>(&mut self, luma: PyReadonlyArray2<'py, u8>) -> PyResult<Vec<FieldArrays<'py>>> {
        let (py, plane) = (luma.py(), InputPlane::new(&luma));
        let estimates = py.detach(|| self.0.push(plane.view())).or_raise()?;
        estimates.iter().map(|estimate| field_arrays(py, estimate)).collect()
    }

    fn flush<'py>(&mut self, py: Python<'py>) -> PyResult<Vec<FieldArrays<'py>>> {
        py.detach(|| self.0.flush()).iter().map(|estimate| field_arrays(py, estimate)).collect()
    }
}

fn field_arrays<'py>(py: Python<'py>, estimate: &Estimate) -> PyResult<FieldArrays<'py>> {
    let rows = estimate.grid.rows();
    let columns = estimate.grid.columns();
    let matches = &estimate.matches;
    let vectors: Vec<_> = matches.iter().map(|found| found.vector).collect();
    Ok((
        PyArray1::from_vec(py, vectors.into_flattened()).reshape([rows, columns, 2])?,
        PyArray1::from_iter(py, matches.iter().map(|found| found.sad)).reshape([rows, columns])?,
        PyArray1::from_iter(py, matches.iter().map(|found| found.side)).reshape([rows, columns])?,
        estimate.trials,
    ))
}

#[pyfunction]
fn temporal_activity<'py>(
    py: Python<'py>,
    lumas: [PyReadonlyArray2<'py, u8>; 4],
    block: i128,
) -> PyResult<(PerBlock<'py, f32>, PerBlock<'py, f32>)> {
    let (planes, block) = (lumas.each_ref().map(InputPlane::new), whole("block", block)?);
    let frames = planes.each_ref().map(InputPlane::view);
    let map = py.detach(|| motion::temporal_activity(frames, block)).or_raise()?;
    let band = |sum: fn(&motion::Activity) -> u32| {
        let sums = map.blocks.iter().map(|block| sum(block) as f32 / 4.0);
        PyArray1::from_iter(py, sums).reshape([map.grid.rows(), map.grid.columns()])
    };
    Ok((band(|block| block.lh)?, band(|block| block.hl)?))
}

#[pyclass(module = "macroblock._core")]
struct CutDetector(motion::CutDetector);

#[pymethods]
impl CutDetector {
    #[new]
    #[pyo3(signature = (*, sensitivity = 0.5))]
    fn new(sensitivity: f32) -> PyResult<Self> {
        let detector = motion::CutDetector::new(Cpu::chosen().or_raise()?);
        detector.with_sensitivity(sensitivity).map(Self).or_raise()
    }

    fn push(&mut self, luma: PyReadonlyArray2<'_, u8>) -> Option<bool> {
        read_planes([&luma], |[plane]| self.0.push(plane))
    }

    fn flush(&mut self, py: Python<'_>) -> Vec<bool> {
        py.detach(|| self.0.flush())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let names: Vec<_> = Method::ALL.iter().map(|method| method.name()).collect();
    module.add("MOTION_METHODS", names)?;
    module.add_class::<MotionEstimator>()?;
    module.add_class::<CutDetector>()?;
    module.add_function(wrap_pyfunction!(temporal_activity, module)?)
}
