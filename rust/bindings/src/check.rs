//! The checker of MPEG-1/2 streams.

use macroblock::Error;
use macroblock::mpeg2::check::{self, Census, Rule};
use macroblock::stream::{ConformanceRule, Finding};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

use crate::errors::OrRaise;
use crate::info::SequenceInfo;

/// It boxes the checker, because Python aligns its objects to 16 bytes at most.
#[pyclass(module = "macroblock._core")]
struct Checker(Box<check::Checker>);

#[pymethods]
impl Checker {
    #[new]
    #[pyo3(signature = (*, pictures = false))]
    fn new(pictures: bool) -> PyResult<Self> {
        Ok(Self(Box::new(check::Checker::new(pictures).or_raise()?)))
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

    fn take_pictures(&mut self) -> Vec<PictureRecord> {
        self.0.take_pictures().into_iter().map(PictureRecord).collect()
    }

    #[getter]
    fn findings(&self) -> Vec<StreamFinding> {
        self.0.findings().into_iter().map(StreamFinding::from).collect()
    }

    #[getter]
    fn frames(&self) -> u64 {
        self.0.frames()
    }
}

#[pyclass(frozen, get_all, module = "macroblock._core")]
struct StreamFinding {
    rule: &'static str,
    severity: &'static str,
    clause: &'static str,
    message: String,
    offset: u64,
    picture: Option<u64>,
    found: String,
    allowed: String,
    count: u64,
}

impl<R: ConformanceRule> From<Finding<R>> for StreamFinding {
    fn from(finding: Finding<R>) -> Self {
        Self {
            rule: finding.rule.id(),
            severity: finding.rule.severity().name(),
            clause: finding.rule.clause(),
            message: finding.message(),
            offset: finding.offset,
            picture: finding.frame,
            found: finding.found,
            allowed: finding.allowed,
            count: finding.count,
        }
    }
}

#[pyclass(frozen, module = "macroblock._core")]
struct PictureRecord(check::PictureRecord);

#[pymethods]
impl PictureRecord {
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
        self.0.size()
    }

    #[getter]
    fn picture_type(&self) -> &'static str {
        self.0.picture_type.letter()
    }

    #[getter]
    fn structure(&self) -> &'static str {
        self.0.structure.parity().map_or("frame", |parity| ["top", "bottom"][parity])
    }

    #[getter]
    fn temporal_reference(&self) -> u16 {
        self.0.header.temporal_reference
    }

    #[getter]
    fn duration(&self) -> f64 {
        f64::from(self.0.fields()) * self.0.field_period()
    }

    #[getter]
    fn vbv_delay(&self) -> Option<u16> {
        self.0.vbv_delay()
    }

    #[getter]
    fn buffer_level(&self) -> Option<u64> {
        self.0.buffer_level
    }

    #[getter]
    fn time_code(&self) -> Option<String> {
        self.0.time_code()
    }

    #[getter]
    fn sequence(&self) -> SequenceInfo {
        SequenceInfo::from(self.0.sequence.as_ref())
    }

    #[getter]
    fn headers<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let headers = PyDict::new(py);
        for (name, fields) in self.0.headers() {
            headers.set_item(name, fields.into_py_dict(py)?)?;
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
        self.0.census.quantiser()
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let row = |rule: &Rule| (rule.id(), rule.severity().name(), rule.clause(), rule.summary());
    module.add("CHECK_RULES", Rule::ALL.iter().map(row).collect::<Vec<_>>())?;
    module.add_class::<StreamFinding>()?;
    module.add_class::<PictureRecord>()?;
    module.add_class::<Checker>()
}
