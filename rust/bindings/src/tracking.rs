//! The kernels of object tracking. Images are contiguous float32 arrays: planes, rows, columns.

use macroblock::dsp::Cpu;
use macroblock::tracking::{self, Area, Image, ImageView, LayerSearch, Smoothing, VoteParameters};
use macroblock::{Error, with_simd};
use numpy::{
    PyArray1, PyArray2, PyArray3, PyArrayMethods, PyReadonlyArray2, PyReadonlyArray3,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::arrays::InputPlane;
use crate::errors::OrRaise;

type InputImage<'py> = PyReadonlyArray3<'py, f32>;
type OutputImage<'py> = Bound<'py, PyArray3<f32>>;

fn view<'a>(array: &'a InputImage<'_>) -> PyResult<ImageView<'a>> {
    let samples = array.as_array().to_slice();
    let samples = samples.ok_or_else(|| Error::Setting("an image is not contiguous".into()));
    ImageView::new(samples.or_raise()?, array.as_array().dim().into()).or_raise()
}

fn to_array(py: Python<'_>, image: Image) -> PyResult<OutputImage<'_>> {
    PyArray1::from_vec(py, image.samples).reshape([image.planes, image.height, image.width])
}

/// The result of a kernel, run without the GIL on the chosen tier.
macro_rules! run {
    ($py:expr, $call:expr) => {{
        let cpu = Cpu::chosen().or_raise()?;
        $py.detach(|| with_simd!(cpu, _simd => $call)).or_raise()?
    }};
}

#[pyfunction]
fn window<'py>(
    py: Python<'py>,
    planes: Vec<PyReadonlyArray2<'py, u8>>,
    area: [usize; 5],
) -> PyResult<OutputImage<'py>> {
    let [left, top, width, height, scale] = area;
    let area = Area { left, top, width, height, scale };
    // The window is a small copy, so the GIL is kept rather than the whole planes copied.
    let planes: Vec<_> = planes.iter().map(InputPlane::while_attached).collect();
    let views: Vec<_> = planes.iter().map(InputPlane::view).collect();
    let cpu = Cpu::chosen().or_raise()?;
    to_array(py, with_simd!(cpu, _simd => tracking::window(&views, area)).or_raise()?)
}

#[pyfunction]
fn enlarge<'py>(
    py: Python<'py>,
    cells: InputImage<'py>,
    scale: usize,
) -> PyResult<OutputImage<'py>> {
    let cells = view(&cells)?;
    to_array(py, run!(py, tracking::enlarge(cells, scale)))
}

#[pyfunction]
#[pyo3(signature = (before, weights, after, seeds, *, step, guess, stiffness, pull))]
#[allow(clippy::too_many_arguments, reason = "half are keywords")]
fn layer_motion<'py>(
    before: InputImage<'py>,
    weights: InputImage<'py>,
    after: InputImage<'py>,
    seeds: InputImage<'py>,
    step: usize,
    guess: [f32; 2],
    stiffness: f32,
    pull: f32,
) -> PyResult<(OutputImage<'py>, OutputImage<'py>, (f32, f32))> {
    let py = before.py();
    let search = LayerSearch { step, guess, stiffness, pull };
    let before = view(&before)?;
    let weights = view(&weights)?;
    let after = view(&after)?;
    let seeds = view(&seeds)?;
    let found = run!(py, tracking::layer_motion(before, weights, after, seeds, search));
    Ok((to_array(py, found.elastic)?, to_array(py, found.rigid)?, found.shift.into()))
}

/// Binds kernels that make an image from two.
macro_rules! of_two_images {
    ($($name:ident($first:ident, $second:ident);)*) => {$(
        #[pyfunction]
        fn $name<'py>($first: InputImage<'py>, $second: InputImage<'py>) -> PyResult<OutputImage<'py>> {
            let py = $first.py();
            let first = view(&$first)?;
            let second = view(&$second)?;
            to_array(py, run!(py, tracking::$name(first, second)))
        }
    )*};
}

of_two_images! {
    warp(source, motion);
    mismatch(first, second);
    template_costs(image, template);
    colour_histogram(image, weights);
    colour_look_up(image, table);
}

#[pyfunction]
#[pyo3(signature = (image, known, *, reach, spacing, tolerance, chroma))]
fn vote<'py>(
    image: InputImage<'py>,
    known: InputImage<'py>,
    reach: usize,
    spacing: usize,
    tolerance: f32,
    chroma: f32,
) -> PyResult<OutputImage<'py>> {
    let py = image.py();
    let image = view(&image)?;
    let known = view(&known)?;
    to_array(
        py,
        run!(
            py,
            tracking::vote(image, known, VoteParameters { reach, spacing, tolerance, chroma })
        ),
    )
}

#[pyfunction]
fn box_mean<'py>(
    py: Python<'py>,
    image: InputImage<'py>,
    radius: usize,
) -> PyResult<OutputImage<'py>> {
    let image = view(&image)?;
    to_array(py, run!(py, tracking::box_mean(image, radius)))
}

#[pyfunction]
#[pyo3(signature = (scores, image, *, strength, edge, chroma, rounds))]
fn smooth_within_edges<'py>(
    scores: InputImage<'py>,
    image: InputImage<'py>,
    strength: f32,
    edge: f32,
    chroma: f32,
    rounds: usize,
) -> PyResult<OutputImage<'py>> {
    let py = image.py();
    let scores = view(&scores)?;
    let image = view(&image)?;
    let how = Smoothing { strength, edge, chroma, rounds };
    to_array(py, run!(py, tracking::smooth_within_edges(scores, image, how)))
}

#[pyfunction]
fn components<'py>(values: PyReadonlyArray2<'py, u8>) -> PyResult<Bound<'py, PyArray2<i32>>> {
    let (py, plane) = (values.py(), InputPlane::new(&values));
    let numbers = py.detach(|| tracking::components(plane.view()));
    PyArray1::from_vec(py, numbers).reshape(values.dims())
}

#[pyfunction]
fn watershed<'py>(
    heights: PyReadonlyArray2<'py, u8>,
    markers: PyReadonlyArray2<'py, i32>,
) -> PyResult<Bound<'py, PyArray2<i32>>> {
    if heights.shape() != markers.shape() {
        return Err(Error::Setting("the heights and the markers differ in shape".into()))
            .or_raise();
    }
    let (py, plane) = (heights.py(), InputPlane::new(&heights));
    let mut grown = markers.as_array().as_standard_layout().iter().copied().collect::<Vec<_>>();
    py.detach(|| tracking::watershed(plane.view(), &mut grown));
    PyArray1::from_vec(py, grown).reshape(heights.dims())
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(window, module)?)?;
    module.add_function(wrap_pyfunction!(enlarge, module)?)?;
    module.add_function(wrap_pyfunction!(layer_motion, module)?)?;
    module.add_function(wrap_pyfunction!(warp, module)?)?;
    module.add_function(wrap_pyfunction!(colour_histogram, module)?)?;
    module.add_function(wrap_pyfunction!(colour_look_up, module)?)?;
    module.add_function(wrap_pyfunction!(mismatch, module)?)?;
    module.add_function(wrap_pyfunction!(template_costs, module)?)?;
    module.add_function(wrap_pyfunction!(vote, module)?)?;
    module.add_function(wrap_pyfunction!(box_mean, module)?)?;
    module.add_function(wrap_pyfunction!(smooth_within_edges, module)?)?;
    module.add_function(wrap_pyfunction!(components, module)?)?;
    module.add_function(wrap_pyfunction!(watershed, module)?)
}
