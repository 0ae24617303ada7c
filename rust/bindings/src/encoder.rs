//! The MPEG-2 encoder.

use macroblock::Error;
use macroblock::mpeg2::encode::{self, Encoder, Options, Settings, Timecode};
use macroblock::picture::{Chroma, Colour, FrameFormat, Ratio};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::arrays::read_planes;
use crate::errors::{OrRaise, optional_whole, whole};
use crate::info::{SequenceInfo, pair};
use crate::packet::Packet;

/// The encoder is boxed, because Python aligns its objects to 16 bytes at most.
#[pyclass(module = "macroblock._core")]
pub struct Mpeg2Encoder(Box<Encoder>);

fn ratio(name: &str, (numerator, denominator): (i128, i128)) -> PyResult<Ratio> {
    Ok(Ratio(whole(name, numerator)?, whole(name, denominator)?))
}

fn chroma_named(name: &str) -> PyResult<Chroma> {
    match name {
        "420" => Ok(Chroma::Yuv420),
        "422" => Ok(Chroma::Yuv422),
        _ => Err(Error::Setting(format!("chroma is {name:?}, but must be 420 or 422"))).or_raise(),
    }
}

fn wrapped(packets: macroblock::Result<Vec<macroblock::Packet>>) -> PyResult<Vec<Packet>> {
    Ok(packets.or_raise()?.into_iter().map(Packet).collect())
}

#[pymethods]
impl Mpeg2Encoder {
    #[new]
    #[pyo3(signature = (
        width, height, *, frame_rate = (25, 1), preset = "balanced", qscale = None, bitrate = None,
        constant = false, two_pass = false, adaptive_quantisation = true,
        interlaced_sequence = false, video_format = 5, max_bitrate = None, buffer_size = None,
        gop = 12, b_frames = 2,
        closed_gop = false, scene_cuts = None, low_delay = false, motion = None,
        search_range = None, structure = "progressive", top_field_first = true, chroma = "420",
        pulldown = false, timecode = (0, 0, 0, 0), drop_frame = false, sample_aspect = (1, 1),
        colour = (2, 2, 2), measure = false, reconstruct = false, threads = None,
    ))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        width: i128,
        height: i128,
        frame_rate: (i128, i128),
        preset: &str,
        qscale: Option<i128>,
        bitrate: Option<i128>,
        constant: bool,
        two_pass: bool,
        adaptive_quantisation: bool,
        interlaced_sequence: bool,
        video_format: u8,
        max_bitrate: Option<i128>,
        buffer_size: Option<i128>,
        gop: i128,
        b_frames: i128,
        closed_gop: bool,
        scene_cuts: Option<bool>,
        low_delay: bool,
        motion: Option<&str>,
        search_range: Option<i128>,
        structure: &str,
        top_field_first: bool,
        chroma: &str,
        pulldown: bool,
        timecode: (u32, u32, u32, u32),
        drop_frame: bool,
        sample_aspect: (i128, i128),
        colour: (u8, u8, u8),
        measure: bool,
        reconstruct: bool,
        threads: Option<i128>,
    ) -> PyResult<Self> {
        let (hours, minutes, seconds, frames) = timecode;
        let (primaries, transfer, matrix) = colour;
        let settings = Settings {
            format: FrameFormat {
                width: whole("width", width)?,
                height: whole("height", height)?,
                chroma: chroma_named(chroma)?,
            },
            frame_rate: ratio("fps", frame_rate)?,
            preset: preset.parse().or_raise()?,
            qscale: optional_whole("qscale", qscale)?,
            bitrate: optional_whole("bitrate", bitrate)?,
            constant,
            max_bitrate: optional_whole("max_bitrate", max_bitrate)?,
            buffer_size: optional_whole("buffer_size", buffer_size)?,
            gop: whole("gop", gop)?,
            b_frames: whole("b_frames", b_frames)?,
            closed_gop,
            scene_cuts,
            low_delay,
            motion: motion.map(str::parse).transpose().or_raise()?,
            search_range: optional_whole("search_range", search_range)?,
            scanning: structure.parse().or_raise()?,
            top_field_first,
            pulldown,
            timecode: Timecode { hours, minutes, seconds, frames, drop_frame },
            sample_aspect: ratio("sample_aspect", sample_aspect)?,
            colour: Colour { primaries, transfer, matrix },
            measure,
            reconstruct,
            threads: optional_whole("threads", threads)?,
        };
        let mut options = Options::default();
        options.two_pass = two_pass;
        options.adaptive_quantisation = adaptive_quantisation;
        options.interlaced_sequence = interlaced_sequence;
        options.video_format = video_format;
        Ok(Self(Box::new(Encoder::with_options(settings, options).or_raise()?)))
    }

    #[pyo3(signature = (y, u, v, *, key = false))]
    fn encode(
        &mut self,
        py: Python<'_>,
        y: PyReadonlyArray2<'_, u8>,
        u: PyReadonlyArray2<'_, u8>,
        v: PyReadonlyArray2<'_, u8>,
        key: bool,
    ) -> PyResult<Vec<Packet>> {
        read_planes([&y, &u, &v], |planes| self.0.push(planes, key)).or_raise()?;
        wrapped(py.detach(|| self.0.pull()))
    }

    fn attach_user_data(&mut self, payload: &[u8]) {
        self.0.attach_user_data(payload);
    }

    fn flush(&mut self, py: Python<'_>) -> PyResult<Vec<Packet>> {
        wrapped(py.detach(|| self.0.flush()))
    }

    #[pyo3(signature = (size = None))]
    fn start_second_pass(&mut self, size: Option<i128>) -> PyResult<()> {
        self.0.start_second_pass(optional_whole("size", size)?).or_raise()
    }

    fn set_bitrate(&mut self, bitrate: i128) -> PyResult<()> {
        self.0.set_bitrate(whole("bitrate", bitrate)?).or_raise()
    }

    fn limit_gop_length(&mut self) {
        self.0.limit_gop_length();
    }

    #[getter]
    fn sequence(&self) -> SequenceInfo {
        SequenceInfo::from(self.0.sequence())
    }
}

#[pyfunction]
fn nearest_frame_rate(rate: (i128, i128)) -> PyResult<(u32, u32)> {
    Ok(pair(encode::nearest_frame_rate(ratio("fps", rate)?)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(nearest_frame_rate, module)?)?;
    module.add_class::<Mpeg2Encoder>()
}
