//! The checker of H.264 streams.

use macroblock::Error;
use macroblock::h264::check::{Census, Checker, Options, PictureRecord, Rule};
use macroblock::h264::syntax::slice_header::Structure;
use macroblock::picture::Ratio;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

use crate::check::StreamFinding;
use crate::errors::OrRaise;
use crate::info::SequenceInfo;

/// It boxes the checker, because Python aligns its objects to 16 bytes at most.
#[pyclass(module = "macroblock._core")]
struct H264Checker(Box<Checker>);

#[pymethods]
impl H264Checker {
    #[new]
    #[pyo3(signature = (*, pictures = false, frame_findings = false, frame_rate = None, rebuilt = false))]
    fn new(
        pictures: bool,
        frame_findings: bool,
        frame_rate: Option<(u32, u32)>,
        rebuilt: bool,
    ) -> PyResult<Self> {
        let mut options = Options::default();
        options.keep_pictures = pictures;
        options.frame_rate = frame_rate.map(|(frames, seconds)| Ratio(frames, seconds));
        options.rebuilt = rebuilt;
        let mut checker = Checker::new(options).or_raise()?;
        if frame_findings {
            checker.details().keep_by_frame();
        }
        Ok(Self(Box::new(checker)))
    }

    fn push(&mut self, py: Python<'_>, data: &[u8]) -> PyResult<()> {
        if self.0.is_finished() {
            return Err(Error::Setting("the stream has been finished".into())).or_raise();
        }
        py.detach(|| self.0.push(data));
        Ok(())
    }

    fn finish(&mut self, py: Python<'_>) {
        py.detach(|| self.0.finish());
    }

    fn take_pictures(&mut self) -> Vec<H264PictureRecord> {
        self.0.take_pictures().into_iter().map(H264PictureRecord).collect()
    }

    fn take_frame_findings(&mut self) -> Vec<StreamFinding> {
        self.0.details().take_by_frame().into_iter().map(StreamFinding::from).collect()
    }

    #[getter]
    fn findings(&mut self) -> Vec<StreamFinding> {
        StreamFinding::all(self.0.details())
    }

    #[getter]
    fn notes(&self) -> Vec<String> {
        self.0.notes().to_vec()
    }

    #[getter]
    fn frames(&self) -> u64 {
        self.0.frames()
    }
}

#[pyclass(frozen, module = "macroblock._core")]
struct H264PictureRecord(PictureRecord);

#[pymethods]
impl H264PictureRecord {
    #[getter]
    fn frame(&self) -> u64 {
        self.0.frame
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
    fn picture_type(&self) -> &'static str {
        self.0.picture_type.letter()
    }

    #[getter]
    fn structure(&self) -> &'static str {
        match self.0.structure {
            Structure::Frame => "frame",
            Structure::TopField => "top",
            Structure::BottomField => "bottom",
        }
    }

    #[getter]
    fn idr(&self) -> bool {
        self.0.is_idr
    }

    #[getter]
    fn reference(&self) -> bool {
        self.0.is_reference
    }

    #[getter]
    fn picture_order_count(&self) -> i32 {
        self.0.picture_order_count
    }

    #[getter]
    fn duration(&self) -> f64 {
        self.0.duration
    }

    #[getter]
    fn buffer_level(&self) -> Option<u64> {
        self.0.buffer_level
    }

    #[getter]
    fn sequence(&self) -> SequenceInfo {
        SequenceInfo(self.0.sequence.clone())
    }

    #[getter]
    fn headers<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let headers = PyDict::new(py);
        for (name, elements) in self.0.headers() {
            headers.set_item(name, elements.into_py_dict(py)?)?;
        }
        Ok(headers)
    }

    #[getter]
    fn macroblocks<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let Census { sent: [intra, forward, backward, both], skipped, lost, .. } = self.0.census;
        let names = ["intra", "skipped", "forward", "backward", "bidirectional", "lost"];
        names.into_iter().zip([intra, skipped, forward, backward, both, lost]).into_py_dict(py)
    }

    #[getter]
    fn quantiser(&self) -> f64 {
        self.0.quantiser
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let row = |rule: &Rule| (rule.id(), rule.severity().name(), rule.clause(), rule.summary());
    module.add("H264_CHECK_RULES", Rule::ALL.iter().map(row).collect::<Vec<_>>())?;
    module.add_class::<H264PictureRecord>()?;
    module.add_class::<H264Checker>()
}
