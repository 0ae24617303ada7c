//! Runs the segmenter with other constants, for `benches/fit_detection.py`.

use std::collections::HashMap;

use macroblock::detection::{CUE_NAMES, CUES, Grid, Segmenter, Tuning};
use macroblock::dsp::Cpu;
use numpy::{PyArray1, PyArray3, PyArray4, PyArrayMethods};
use pyo3::prelude::*;

use crate::detection::DcImage;
use crate::errors::{OrRaise, SettingError};

/// Each picture's moving macroblocks, and the cues of each block in some of the pictures.
type Segmented<'py> = (Bound<'py, PyArray3<bool>>, Bound<'py, PyArray4<f32>>);

/// Segments images that are `seconds` apart. `constants` replaces those of `Tuning` by name, and
/// the weights as `bias`, `own.CUE` and `around.CUE`. The cues of every `cue_step`th picture are
/// returned, or of none if that is 0.
#[pyfunction]
fn segment_with_constants<'py>(
    py: Python<'py>,
    images: Vec<PyRef<'py, DcImage>>,
    seconds: f32,
    constants: HashMap<String, f32>,
    cue_step: usize,
) -> PyResult<Segmented<'py>> {
    let mut tuning = Tuning::default();
    for (name, value) in constants {
        let unknown = || SettingError::new_err(format!("the detector has no constant {name}"));
        *tuning.constant(&name).ok_or_else(unknown)? = value;
    }
    let first = &images.first().ok_or_else(|| SettingError::new_err("there is no image"))?.0;
    let (width, height) = first.values.size();
    if images.iter().any(|image| image.0.values.size() != (width, height)) {
        return Err(SettingError::new_err("the images differ in size"));
    }
    let ignored = Grid::filled((width, height), 0);
    let mut segmenter =
        Segmenter::with_tuning(Cpu::chosen().or_raise()?, first, 1.0, &ignored, tuning);
    if cue_step > 0 {
        segmenter.keep_cues();
    }
    let (mut masks, mut cues) = (Vec::new(), Vec::new());
    for (number, image) in images.iter().enumerate() {
        let foreground = segmenter.push(&image.0, seconds);
        masks.extend(foreground.macroblocks.cells.iter().map(|&set| set != 0));
        if cue_step > 0 && number % cue_step == 0 {
            cues.extend((0..width * height).flat_map(|i| segmenter.cues(i % width, i / width)));
        }
    }
    let with_cues = cues.len() / (width * height * CUES);
    Ok((
        PyArray1::from_vec(py, masks).reshape([images.len(), height / 2, width / 2])?,
        PyArray1::from_vec(py, cues).reshape([with_cues, height, width, CUES])?,
    ))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("DETECTION_CUES", CUE_NAMES)?;
    module.add_function(wrap_pyfunction!(segment_with_constants, module)?)
}
