//! The checker of MPEG-1/2 streams.

use macroblock::Error;
use macroblock::mpeg2::check::{self, Census, Rule};
use macroblock::mpeg2::decode::{Departure, Departures, StreamDecoder};
use macroblock::stream::{ConformanceRule, Finding, Findings, Options};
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
    #[pyo3(signature = (*, pictures = false, frame_findings = false))]
    fn new(pictures: bool, frame_findings: bool) -> PyResult<Self> {
        let mut checker = check::Checker::new(pictures).or_raise()?;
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

    fn take_pictures(&mut self) -> Vec<PictureRecord> {
        self.0.take_pictures().into_iter().map(PictureRecord).collect()
    }

    fn take_frame_findings(&mut self) -> Vec<StreamFinding> {
        self.0.details().take_by_frame().into_iter().map(StreamFinding::from).collect()
    }

    #[getter]
    fn findings(&mut self) -> Vec<StreamFinding> {
        StreamFinding::all(self.0.details())
    }

    /// Says what was left out. The MPEG-1/2 checker says all of that in findings.
    #[getter]
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    #[getter]
    fn frames(&self) -> u64 {
        self.0.frames()
    }
}

#[pyclass(frozen, get_all, module = "macroblock._core")]
pub struct StreamFinding {
    rule: &'static str,
    severity: &'static str,
    clause: &'static str,
    message: String,
    offset: u64,
    picture: Option<u64>,
    found: String,
    allowed: String,
    count: u64,
    /// The offset, the picture, and the values found and allowed of the worst repeat.
    worst: Option<(u64, Option<u64>, String, String)>,
}

impl StreamFinding {
    /// Returns all the findings in order of offset, each with its worst case.
    pub fn all<R: ConformanceRule>(findings: &Findings<R>) -> Vec<Self> {
        let with_worst = |first: Finding<R>| {
            let worst = findings.worst(&first).cloned();
            let worst = worst.map(|worst| (worst.offset, worst.frame, worst.found, worst.allowed));
            Self { worst, ..first.into() }
        };
        findings.sorted().into_iter().map(with_worst).collect()
    }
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
            worst: None,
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

/// Finds the frames of an MPEG-1/2 stream that FFmpeg decodes differently from the standard.
#[pyclass(module = "macroblock._core")]
struct DepartureFinder(Box<StreamDecoder<Departures>>);

#[pymethods]
impl DepartureFinder {
    #[new]
    fn new() -> PyResult<Self> {
        let options = Options { threads: Some(1), strict: false };
        Ok(Self(Box::new(StreamDecoder::new(options).or_raise()?)))
    }

    fn push(&mut self, data: &[u8]) {
        self.0.push(data, None);
    }

    fn finish(&mut self) {
        self.0.finish();
    }

    fn take_frames(&mut self, py: Python<'_>) -> PyResult<Vec<Option<&'static str>>> {
        let mut frames = Vec::new();
        while let Some((departure, _)) = py.detach(|| self.0.pull()).or_raise()? {
            frames.push(departure.map(Departure::name));
        }
        Ok(frames)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let row = |rule: &Rule| (rule.id(), rule.severity().name(), rule.clause(), rule.summary());
    module.add("CHECK_RULES", Rule::ALL.iter().map(row).collect::<Vec<_>>())?;
    module.add_class::<StreamFinding>()?;
    module.add_class::<PictureRecord>()?;
    module.add_class::<DepartureFinder>()?;
    module.add_class::<Checker>()
}
