use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use macroblock::h264::{Encoder, Options, Reuse, Settings};
use macroblock::picture::{Colour, Ratio};
use numpy::{PyArray1, PyArray3, PyArrayMethods, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;

use crate::arrays::InputPlane;
use crate::errors::{OrRaise, SettingError, optional_whole, whole};
use crate::packet::Packet;

/// Locked, so that one thread may change the rate while another encodes.
#[pyclass(frozen, module = "macroblock._core")]
struct H264Encoder(Mutex<Encoder>);

impl H264Encoder {
    fn locked(&self, py: Python<'_>) -> MutexGuard<'_, Encoder> {
        self.0.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl H264Encoder {
    #[new]
    #[pyo3(signature = (
        width, height, *, frame_rate=(25, 1), preset="balanced", profile="baseline",
        adaptive_quantisation=true, qp=None, bitrate=None,
        max_bitrate=None, buffer_size=None, gop=50, intra_reuse=true, reuse_alpha=None,
        reuse_beta=None, reuse_k1=None, reuse_max_age=None, reuse_recheck=None,
        sample_aspect=(1, 1), colour=(2, 2, 2), measure=false, reconstruct=false, threads=None,
    ))]
    #[allow(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
    fn new(
        width: i128,
        height: i128,
        frame_rate: (i128, i128),
        preset: &str,
        profile: &str,
        adaptive_quantisation: bool,
        qp: Option<i128>,
        bitrate: Option<i128>,
        max_bitrate: Option<i128>,
        buffer_size: Option<i128>,
        gop: i128,
        intra_reuse: bool,
        reuse_alpha: Option<f64>,
        reuse_beta: Option<f64>,
        reuse_k1: Option<f64>,
        reuse_max_age: Option<i128>,
        reuse_recheck: Option<bool>,
        sample_aspect: (i128, i128),
        colour: (u8, u8, u8),
        measure: bool,
        reconstruct: bool,
        threads: Option<i128>,
    ) -> PyResult<Self> {
        let ratio = |name, (a, b)| PyResult::Ok(Ratio(whole(name, a)?, whole(name, b)?));
        let preset = preset.parse().or_raise()?;
        let usual = match reuse_recheck {
            Some(true) => Reuse::RECHECKED,
            Some(false) => Reuse::PUBLISHED,
            None => Reuse::usual(preset),
        };
        let reuse = Reuse {
            alpha: reuse_alpha.unwrap_or(usual.alpha),
            beta: reuse_beta.unwrap_or(usual.beta),
            k1: reuse_k1.unwrap_or(usual.k1),
            max_age: optional_whole("reuse_max_age", reuse_max_age)?.unwrap_or(usual.max_age),
            ..usual
        };
        let settings = Settings {
            width: whole("width", width)?,
            height: whole("height", height)?,
            frame_rate: ratio("frame_rate", frame_rate)?,
            preset,
            qp: optional_whole("qp", qp)?,
            bitrate: optional_whole("bitrate", bitrate)?,
            max_bitrate: optional_whole("max_bitrate", max_bitrate)?,
            buffer_size: optional_whole("buffer_size", buffer_size)?,
            gop: whole("gop", gop)?,
            reuse: intra_reuse.then_some(reuse),
            sample_aspect: ratio("sample_aspect", sample_aspect)?,
            colour: Colour { primaries: colour.0, transfer: colour.1, matrix: colour.2 },
            measure,
            reconstruct,
            threads: optional_whole("threads", threads)?,
        };
        let mut options = Options::default();
        options.profile = profile.parse().or_raise()?;
        options.adaptive_quantisation = adaptive_quantisation;
        Ok(Self(Mutex::new(Encoder::with_options(settings, options).or_raise()?)))
    }

    #[pyo3(signature = (y, u, v, *, key=false, seeds=None))]
    fn encode(
        &self,
        y: PyReadonlyArray2<'_, u8>,
        u: PyReadonlyArray2<'_, u8>,
        v: PyReadonlyArray2<'_, u8>,
        key: bool,
        seeds: Option<PyReadonlyArray3<'_, f32>>,
    ) -> PyResult<Vec<Packet>> {
        let (py, planes) = (y.py(), [&y, &u, &v].map(InputPlane::new));
        let encoder = &mut *self.locked(py);
        let seeds = seeds.map(|seeds| seed_pairs(&seeds, encoder.settings().grid())).transpose()?;
        if key {
            encoder.request_key();
        }
        let views = planes.each_ref().map(InputPlane::view);
        Ok(vec![Packet(py.detach(|| encoder.encode(views, seeds.as_deref())).or_raise()?)])
    }

    fn attach_sei(&self, py: Python<'_>, rbsp: &[u8]) {
        self.locked(py).attach_sei(rbsp);
    }

    fn flush(&self, py: Python<'_>) -> Vec<Packet> {
        self.locked(py).request_key();
        Vec::new()
    }

    fn set_bitrate(&self, py: Python<'_>, bitrate: i128) -> PyResult<()> {
        self.locked(py).set_bitrate(whole("bitrate", bitrate)?).or_raise()
    }

    #[getter]
    fn vectors<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray3<f32>>> {
        let encoder = self.locked(py);
        let (columns, rows) = encoder.settings().grid();
        let vectors: Vec<_> = encoder.vectors().map(|v| v.unwrap_or([f32::NAN; 2])).collect();
        PyArray1::from_vec(py, vectors.into_flattened()).reshape([rows, columns, 2])
    }

    #[getter]
    fn level(&self, py: Python<'_>) -> u8 {
        self.locked(py).level()
    }

    #[getter]
    fn limits(&self, py: Python<'_>) -> Option<(u64, u64)> {
        self.locked(py).limits()
    }

    #[getter]
    fn statistics(&self, py: Python<'_>) -> HashMap<&'static str, u64> {
        let encoder = self.locked(py);
        let counts = encoder.statistics();
        HashMap::from([
            ("intra_4x4", counts.intra_4x4),
            ("intra_8x8", encoder.intra_8x8_count()),
            ("intra_16x16", counts.intra_16x16),
            ("pcm", counts.pcm),
            ("inter", counts.inter),
            ("skipped", counts.skipped),
            ("in_key_pictures", counts.in_key_pictures),
            ("reused", counts.reused),
        ])
    }
}

fn seed_pairs(
    seeds: &PyReadonlyArray3<'_, f32>,
    (columns, rows): (usize, usize),
) -> PyResult<Vec<[f32; 2]>> {
    let seeds = seeds.as_array();
    let (shape, wanted) = (seeds.dim(), (rows, columns, 2));
    if shape != wanted {
        let message = format!("the seeds have the shape {shape:?}, but must have {wanted:?}");
        return Err(SettingError::new_err(message));
    }
    Ok(seeds.rows().into_iter().map(|pair| [pair[0], pair[1]]).collect())
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<H264Encoder>()
}
