//! Descriptions of sequences and frames of any codec, as Python objects.

use std::sync::Arc;

use macroblock::mpeg2::syntax::Sequence;
use macroblock::picture::{Chroma, Colour, Ratio};
use macroblock::stream;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;

#[pyclass(frozen, eq, module = "macroblock._core")]
#[derive(PartialEq)]
pub struct SequenceInfo(pub Arc<stream::SequenceInfo>);

impl From<&Sequence> for SequenceInfo {
    fn from(sequence: &Sequence) -> Self {
        Self(Arc::new(sequence.into()))
    }
}

pub fn pair(Ratio(numerator, denominator): Ratio) -> (u32, u32) {
    (numerator, denominator)
}

#[pymethods]
impl SequenceInfo {
    /// It pickles as a plain namespace with the same attributes.
    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let py = this.py();
        let attributes = PyDict::new(py);
        for name in this.dir()? {
            let name = name.to_string();
            if !name.starts_with('_') {
                attributes.set_item(&name, this.getattr(&name)?)?;
            }
        }
        (py.import("types")?.getattr("SimpleNamespace")?, (), attributes).into_bound_py_any(py)
    }

    #[getter]
    fn codec(&self) -> &'static str {
        self.0.codec.name()
    }

    #[getter]
    fn width(&self) -> usize {
        self.0.format.width
    }

    #[getter]
    fn height(&self) -> usize {
        self.0.format.height
    }

    #[getter]
    fn chroma(&self) -> &'static str {
        if self.0.format.chroma == Chroma::Yuv420 { "420" } else { "422" }
    }

    #[getter]
    fn frame_rate(&self) -> (u32, u32) {
        pair(self.0.frame_rate)
    }

    #[getter]
    fn states_frame_rate(&self) -> bool {
        self.0.states_frame_rate
    }

    #[getter]
    fn sample_aspect(&self) -> (u32, u32) {
        pair(self.0.sample_aspect)
    }

    #[getter]
    fn colour(&self) -> (u8, u8, u8) {
        let Colour { primaries, transfer, matrix } = self.0.colour;
        (primaries, transfer, matrix)
    }

    #[getter]
    fn full_range(&self) -> bool {
        self.0.full_range
    }

    #[getter]
    fn progressive(&self) -> bool {
        self.0.progressive
    }

    #[getter]
    fn low_delay(&self) -> bool {
        self.0.low_delay
    }

    #[getter]
    fn profile(&self) -> Option<&'static str> {
        self.0.profile
    }

    #[getter]
    fn level(&self) -> Option<&'static str> {
        self.0.level
    }

    #[getter]
    fn bit_rate(&self) -> u64 {
        self.0.bit_rate
    }

    #[getter]
    fn buffer_size(&self) -> u64 {
        self.0.buffer_size
    }
}

#[pyclass(frozen, module = "macroblock._core")]
pub struct FrameInfo(pub stream::FrameInfo);

#[pymethods]
impl FrameInfo {
    #[getter]
    fn sequence(&self) -> SequenceInfo {
        SequenceInfo(Arc::clone(&self.0.sequence))
    }

    #[getter]
    fn picture_type(&self) -> &'static str {
        self.0.picture_type.letter()
    }

    #[getter]
    fn key(&self) -> bool {
        self.0.key
    }

    #[getter]
    fn time(&self) -> f64 {
        self.0.time
    }

    #[getter]
    fn duration(&self) -> f64 {
        self.0.duration
    }

    #[getter]
    fn damage(&self) -> Option<&str> {
        self.0.damage.as_deref()
    }

    #[getter]
    fn interlaced(&self) -> bool {
        self.0.interlaced
    }

    #[getter]
    fn top_field_first(&self) -> bool {
        self.0.top_field_first
    }

    #[getter]
    fn field_pictures(&self) -> bool {
        self.0.field_pictures
    }

    #[getter]
    fn offset(&self) -> u64 {
        self.0.offset
    }

    #[getter]
    fn size(&self) -> u64 {
        self.0.size
    }

    #[getter]
    fn reference_distances(&self) -> (u32, u32) {
        self.0.reference_distances
    }
}
