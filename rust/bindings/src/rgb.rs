//! The conversion of a frame to RGB.

use macroblock::dsp::{Cpu, rgb};
use numpy::{PyReadonlyArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::read_planes;
use crate::errors::{OrRaise, SettingError};

#[pyfunction]
fn to_rgb(
    planes: [PyReadonlyArray2<'_, u8>; 3],
    matrix: u8,
    interlaced: bool,
    mut out: PyReadwriteArray3<'_, u8>,
) -> PyResult<()> {
    let cpu = Cpu::chosen().or_raise()?;
    let [luma, cb, cr] = planes.each_ref().map(|plane| [plane.shape()[0], plane.shape()[1]]);
    let fits = |side: usize| [luma[side], luma[side].div_ceil(2)].contains(&cb[side]);
    if luma.contains(&0) || cb != cr || !fits(0) || !fits(1) || out.shape() != [luma[0], luma[1], 3]
    {
        return Err(SettingError::new_err("the planes and the RGB array differ in size"));
    }
    let out = out.as_slice_mut()?;
    let matrix = rgb::Matrix::from_code(matrix);
    read_planes(planes.each_ref(), |views| rgb::convert(cpu, views, matrix, interlaced, out));
    Ok(())
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(to_rgb, module)?)
}
