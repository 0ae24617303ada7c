//! The module `macroblock._core`. It converts arguments and releases the GIL, and holds no logic.

mod arrays;
mod check;
mod decoder;
mod detection;
mod detection_fitting;
mod encoder;
mod errors;
mod h264;
mod h264_check;
mod info;
mod motion;
mod mpeg2_headers;
mod packet;
mod partitions;
mod pipeline;
mod rgb;
mod tracking;

use pyo3::prelude::*;

use crate::errors::OrRaise;

#[pyfunction]
fn simd_tier() -> PyResult<&'static str> {
    Ok(macroblock::dsp::Cpu::chosen().or_raise()?.tier().name())
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(simd_tier, module)?)?;
    module.add_class::<packet::Packet>()?;
    decoder::register(module)?;
    encoder::register(module)?;
    detection::register(module)?;
    detection_fitting::register(module)?;
    pipeline::register(module)?;
    check::register(module)?;
    h264_check::register(module)?;
    motion::register(module)?;
    mpeg2_headers::register(module)?;
    rgb::register(module)?;
    tracking::register(module)?;
    h264::register(module)?;
    // The stub would have to repeat the list.
    module.delattr("__all__")
}
