//! One camera's detection pipeline, which is driven as a decoder is.

use std::sync::{Arc, Mutex, PoisonError};

use macroblock::Error;
use macroblock::detection::{self, Grid, MotionMask, Outcome, Picture, Region, Settings};
use macroblock::dsp::Cpu;
use macroblock::stream::{Codec, Options};
use numpy::ndarray::Array2;
use numpy::{PyArray2, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::arrays::{PlaneArray, lend_planes, read_planes};
use crate::detection::{RegionRow, check_planes, coding_of, records_of, to_grid};
use crate::errors::{OrRaise, optional_whole};
use crate::info::FrameInfo;

/// So many pictures are analysed for each release of the GIL, if their bytes are there.
const BATCH: usize = 64;

type Mask<'py> = Bound<'py, PyArray2<bool>>;
type Masks<'py> = (Mask<'py>, Mask<'py>, Vec<RegionRow>);
/// A picture's size, time, duration, whether it is damaged, what moves in it, and its description.
type Pulled<'py> = ((usize, usize), f64, f64, bool, Option<Masks<'py>>, Option<FrameInfo>);
type PulledFrame<'py> = (PlaneArray<'py>, PlaneArray<'py>, PlaneArray<'py>, FrameInfo);
/// Keeps what the motion mask's function raised, while the crate's own error makes its way out.
type Raised = Arc<Mutex<Option<PyErr>>>;

#[pyclass(module = "macroblock._core")]
struct Pipeline {
    inner: Box<detection::Pipeline>,
    raised: Raised,
}

#[pymethods]
impl Pipeline {
    #[new]
    #[pyo3(signature = (gain, motion_mask = None, *, sampling = false))]
    fn new(gain: f32, motion_mask: Option<Py<PyAny>>, sampling: bool) -> PyResult<Self> {
        let raised = Raised::default();
        let motion_mask = motion_mask.map(|function| calling(function, Arc::clone(&raised)));
        let settings = Settings { gain, motion_mask, sampling };
        let inner = Box::new(detection::Pipeline::new(Cpu::chosen().or_raise()?, settings));
        Ok(Self { inner, raised })
    }

    #[pyo3(signature = (codec, *, threads = Some(1), strict = false, period = None))]
    fn open(
        &mut self,
        codec: &str,
        threads: Option<i128>,
        strict: bool,
        period: Option<f64>,
    ) -> PyResult<()> {
        let codec = match codec {
            "mpeg1" | "mpeg2" => Codec::Mpeg2,
            "h264" => Codec::H264,
            _ => return Err(Error::Unsupported(format!("{codec} has no decoder"))).or_raise(),
        };
        let options = Options { threads: optional_whole("threads", threads)?, strict };
        self.inner.open(codec, options, period).or_raise()
    }

    #[pyo3(signature = (data, time = None))]
    fn push(&mut self, data: &[u8], time: Option<f64>) {
        self.inner.push(data, time);
    }

    fn end_packet(&mut self) {
        self.inner.end_packet();
    }

    fn set_draft(&mut self, is_draft: bool) {
        self.inner.set_draft(is_draft);
    }

    fn set_blind(&mut self, is_blind: bool) {
        self.inner.set_blind(is_blind);
    }

    fn set_holding(&mut self, may_hold: bool) {
        self.inner.set_holding(may_hold);
    }

    fn finish(&mut self) {
        self.inner.finish();
    }

    fn pull<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Pulled<'py>>> {
        if self.inner.analyser.ready() == 0 && !self.inner.is_starved() {
            py.detach(|| self.inner.run(BATCH));
        }
        let outcome = self.inner.pop();
        Ok(self.or_raised(outcome)?.map(|outcome| pulled(py, outcome)))
    }

    fn push_planes<'py>(
        &mut self,
        planes: [PyReadonlyArray2<'py, u8>; 3],
        time: f64,
        duration: f64,
        is_damaged: bool,
    ) -> PyResult<Vec<Pulled<'py>>> {
        let py = planes[0].py();
        check_planes(planes.each_ref())?;
        let analyser = &mut self.inner.analyser;
        let size = read_planes(planes.each_ref(), |planes| {
            analyser.measure_planes(planes).map(|()| (planes[0].width(), planes[0].height()))
        });
        let picture =
            Picture { size: self.or_raised(size)?, time, duration, is_damaged, info: None };
        py.detach(|| self.inner.analyser.judge_measured(picture));
        Ok(self.ready(py))
    }

    fn push_map<'py>(
        &mut self,
        records: PyReadonlyArray3<'py, u8>,
        coding: (String, [u32; 2], bool, Option<usize>),
        picture: ((usize, usize), f64, f64, bool),
    ) -> PyResult<Vec<Pulled<'py>>> {
        let py = records.py();
        let (records, columns) = records_of(&records)?;
        let (picture_type, distances, measured, first_field) = coding;
        let coding = coding_of(&picture_type, distances, measured, first_field);
        let (size, time, duration, is_damaged) = picture;
        let picture = Picture { size, time, duration, is_damaged, info: None };
        let pushed =
            py.detach(|| self.inner.analyser.push_records(records, columns, coding, picture));
        self.or_raised(pushed)?;
        Ok(self.ready(py))
    }

    fn flush<'py>(&mut self, py: Python<'py>) -> Vec<Pulled<'py>> {
        py.detach(|| self.inner.analyser.flush());
        self.ready(py)
    }

    fn last_frame<'py>(&self, py: Python<'py>) -> PyResult<Option<PulledFrame<'py>>> {
        let Some((frame, info)) = self.inner.last_frame().cloned() else { return Ok(None) };
        let (y, u, v) = lend_planes(py, frame)?;
        Ok(Some((y, u, v, FrameInfo(info))))
    }

    #[getter]
    fn is_quiet(&self) -> bool {
        self.inner.analyser.is_quiet()
    }

    #[getter]
    fn skipped_bytes(&self) -> u64 {
        self.inner.skipped().0
    }

    #[getter]
    fn skipped_pictures(&self) -> u64 {
        self.inner.skipped().1
    }
}

impl Pipeline {
    fn ready<'py>(&mut self, py: Python<'py>) -> Vec<Pulled<'py>> {
        let outcomes = std::iter::from_fn(|| self.inner.analyser.pop());
        outcomes.map(|outcome| pulled(py, outcome)).collect()
    }

    fn or_raised<T>(&self, result: macroblock::Result<T>) -> PyResult<T> {
        let raised = || self.raised.lock().unwrap_or_else(PoisonError::into_inner).take();
        result.or_raise().map_err(|error| raised().unwrap_or(error))
    }
}

/// Wraps a Python function that takes a picture's size and the shape of its blocks.
fn calling(function: Py<PyAny>, raised: Raised) -> MotionMask {
    Box::new(move |size, (columns, rows)| {
        let mask = Python::attach(|py| {
            let mask = function.bind(py).call1((size, (rows, columns)))?;
            Ok(to_grid(&mask.extract()?))
        });
        mask.map_err(|error: PyErr| {
            *raised.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
            Error::Setting("the motion mask could not be made".into())
        })
    })
}

fn pulled(py: Python<'_>, Outcome { picture, masks }: Outcome) -> Pulled<'_> {
    let masks = masks.map(|masks| {
        let rows = masks.regions.iter().map(Region::row).collect();
        (into_array(py, masks.macroblocks), into_array(py, masks.blocks), rows)
    });
    let Picture { size, time, duration, is_damaged, info } = picture;
    let time = info.as_ref().map_or(time, |info| info.time);
    (size, time, duration, is_damaged, masks, info.map(FrameInfo))
}

fn into_array(py: Python<'_>, grid: Grid<bool>) -> Mask<'_> {
    let array = Array2::from_shape_vec((grid.height, grid.width), grid.cells);
    PyArray2::from_owned_array(py, array.expect("a grid holds its rows"))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Pipeline>()
}
