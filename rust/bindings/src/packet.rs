use std::sync::Arc;

use macroblock::PictureType;
use macroblock::picture::{Chroma, Frame, FrameFormat};
use numpy::PyReadonlyArray2;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::arrays::{PlaneArrays, lend_planes, read_planes};
use crate::errors::OrRaise;

/// A pickled packet's index, type, key flag, pts, dts, duration, quantiser, buffer level and PSNR.
type Figures = (u64, String, bool, i64, i64, u32, f32, Option<u64>, Option<[f64; 3]>);

fn frame_of(planes: &[PyReadonlyArray2<'_, u8>; 3]) -> PyResult<Arc<Frame>> {
    let copy = read_planes(planes.each_ref(), |[y, u, v]| {
        let chroma = if u.height() < y.height() { Chroma::Yuv420 } else { Chroma::Yuv422 };
        let mut frame = Frame::new(FrameFormat { width: y.width(), height: y.height(), chroma });
        frame.fill_from([y, u, v]).map(|()| Arc::new(frame))
    });
    copy.or_raise()
}

/// What both encoders give.
#[pyclass(frozen, module = "macroblock._core")]
pub struct Packet(pub macroblock::Packet);

#[pymethods]
impl Packet {
    fn __bytes__<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &self.0.data)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let macroblock::Packet { index, key, pts, dts, duration, .. } = self.0;
        let macroblock::Packet { quantiser, buffer_level, psnr, .. } = self.0;
        let letter = self.picture_type().to_owned();
        let figures: Figures =
            (index, letter, key, pts, dts, duration, quantiser, buffer_level, psnr);
        let arguments = (self.__bytes__(py), figures, self.reconstruction(py)?);
        (py.get_type::<Self>().getattr("_unpickle")?, arguments).into_bound_py_any(py)
    }

    #[staticmethod]
    fn _unpickle(
        data: &[u8],
        figures: Figures,
        reconstruction: Option<[PyReadonlyArray2<'_, u8>; 3]>,
    ) -> PyResult<Self> {
        let (index, letter, key, pts, dts, duration, quantiser, buffer_level, psnr) = figures;
        let picture_type = match letter.as_str() {
            "I" => PictureType::I,
            "B" => PictureType::B,
            _ => PictureType::P,
        };
        Ok(Self(macroblock::Packet {
            data: data.to_vec(),
            index,
            picture_type,
            key,
            pts,
            dts,
            duration,
            quantiser,
            buffer_level,
            psnr,
            reconstruction: reconstruction.as_ref().map(frame_of).transpose()?,
        }))
    }

    fn __len__(&self) -> usize {
        self.0.data.len()
    }

    fn __repr__(&self) -> String {
        format!("<Packet {}: {}, {} bytes>", self.0.index, self.picture_type(), self.__len__())
    }

    #[getter]
    fn index(&self) -> u64 {
        self.0.index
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
    fn pts(&self) -> i64 {
        self.0.pts
    }

    #[getter]
    fn dts(&self) -> i64 {
        self.0.dts
    }

    #[getter]
    fn duration(&self) -> u32 {
        self.0.duration
    }

    #[getter]
    fn quantiser(&self) -> f32 {
        self.0.quantiser
    }

    #[getter]
    fn buffer_level(&self) -> Option<u64> {
        self.0.buffer_level
    }

    #[getter]
    fn psnr(&self) -> Option<(f64, f64, f64)> {
        self.0.psnr.map(Into::into)
    }

    #[getter]
    fn reconstruction<'py>(&self, py: Python<'py>) -> PyResult<Option<PlaneArrays<'py>>> {
        self.0.reconstruction.clone().map(|frame| lend_planes(py, frame)).transpose()
    }
}
