//! The decoders of every codec: one class gives frames, one macroblock maps, and one both.

use std::sync::Arc;

use macroblock::map::{MacroblockMap, MappedFrame};
use macroblock::picture::Frame;
use macroblock::stream::{Decode, Options};
use macroblock::{Error, h264, mpeg2};
use numpy::PyArray3;
use pyo3::prelude::*;

use crate::arrays::{PlaneArray, lend_map, lend_planes, lent_map};
use crate::errors::{OrRaise, optional_whole};
use crate::info::{FrameInfo, SequenceInfo};
use crate::partitions::PartitionMap;

/// The classes differ only in what `pull` gives. Each codec has a decoder of the class's name.
macro_rules! decoder_class {
    ($name:ident, $output:ty, $($pull:tt)*) => {
        #[pyclass(module = "macroblock._core")]
        pub struct $name(Box<dyn Decode<Output = $output>>);

        #[pymethods]
        impl $name {
            #[new]
            #[pyo3(signature = (*, codec = "mpeg2", threads = None, strict = false))]
            fn new(codec: &str, threads: Option<i128>, strict: bool) -> PyResult<Self> {
                let options = Options { threads: optional_whole("threads", threads)?, strict };
                Ok(Self(match codec {
                    "mpeg1" | "mpeg2" => Box::new(mpeg2::decode::$name::new(options).or_raise()?),
                    "h264" => Box::new(h264::decode::$name::new(options).or_raise()?),
                    _ => return Err(Error::Unsupported(format!("{codec} has no decoder"))).or_raise(),
                }))
            }

            #[pyo3(signature = (data, time = None))]
            fn push(&mut self, data: &[u8], time: Option<f64>) {
                self.0.push(data, time);
            }

            fn end_packet(&mut self) {
                self.0.end_packet();
            }

            fn set_draft(&mut self, is_draft: bool) {
                self.0.set_draft(is_draft);
            }

            fn postpone_residuals(&mut self) {
                self.0.postpone_residuals();
            }

            fn finish(&mut self) {
                self.0.finish();
            }

            $($pull)*

            #[getter]
            fn skipped_bytes(&self) -> u64 {
                self.0.skipped_bytes()
            }

            #[getter]
            fn skipped_pictures(&self) -> u64 {
                self.0.skipped_frames()
            }
        }
    };
}

type PulledFrame<'py> = (PlaneArray<'py>, PlaneArray<'py>, PlaneArray<'py>, FrameInfo);
type Records<'py> = Bound<'py, PyArray3<u8>>;
type PulledMap<'py> = (Records<'py>, Option<PartitionMap>, FrameInfo);
type PulledPair<'py> = (
    PlaneArray<'py>,
    PlaneArray<'py>,
    PlaneArray<'py>,
    Records<'py>,
    Option<PartitionMap>,
    FrameInfo,
);

decoder_class! {
    Decoder,
    Frame,
    fn pull<'py>(&mut self, py: Python<'py>) -> PyResult<Option<PulledFrame<'py>>> {
        let Some((frame, info)) = py.detach(|| self.0.pull()).or_raise()? else { return Ok(None) };
        let (y, u, v) = lend_planes(py, frame)?;
        Ok(Some((y, u, v, FrameInfo(info))))
    }
}

decoder_class! {
    MapDecoder,
    MacroblockMap,
    fn pull<'py>(&mut self, py: Python<'py>) -> PyResult<Option<PulledMap<'py>>> {
        let Some((map, info)) = py.detach(|| self.0.pull()).or_raise()? else { return Ok(None) };
        let partitions = PartitionMap::of(&map);
        Ok(Some((lend_map(py, map)?, partitions, FrameInfo(info))))
    }
}

decoder_class! {
    MappingDecoder,
    MappedFrame,
    fn pull<'py>(&mut self, py: Python<'py>) -> PyResult<Option<PulledPair<'py>>> {
        let Some((pair, info)) = py.detach(|| self.0.pull()).or_raise()? else { return Ok(None) };
        let MappedFrame { frame, map } = Arc::unwrap_or_clone(pair);
        let (y, u, v) = lend_planes(py, frame)?;
        let partitions = PartitionMap::of(&map);
        Ok(Some((y, u, v, lend_map(py, map)?, partitions, FrameInfo(info))))
    }
}

/// Returns a map's records with `dc` and `ac_energy`: the same array, unless they were postponed.
#[pyfunction]
fn with_residuals(records: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    let Some(map) = lent_map(&records).filter(|map| !map.has_residuals()) else {
        return Ok(records);
    };
    let measured = records.py().detach(|| map.with_residuals());
    Ok(lend_map(records.py(), Arc::new(measured))?.into_any())
}

/// The NumPy dtype of `MapRecord`.
const MAP_RECORD_FIELDS: [(&str, &str, &[usize]); 11] = [
    ("vectors", "f4", &[2, 2]),
    ("part_vectors", "i2", &[2, 2, 2]),
    ("dc", "f4", &[8]),
    ("ac_energy", "f4", &[8]),
    ("bits", "u2", &[]),
    ("kind", "u1", &[]),
    ("directions", "u1", &[]),
    ("prediction", "u1", &[]),
    ("quantiser", "u1", &[]),
    ("field_dct", "u1", &[]),
    ("coded_blocks", "u1", &[]),
];

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let field = |(name, kind, shape): (_, _, &[usize])| {
        Ok((name, kind, pyo3::types::PyTuple::new(module.py(), shape)?))
    };
    module.add(
        "MAP_RECORD_FIELDS",
        MAP_RECORD_FIELDS.map(field).into_iter().collect::<PyResult<Vec<_>>>()?,
    )?;
    module.add_function(wrap_pyfunction!(with_residuals, module)?)?;
    module.add_class::<SequenceInfo>()?;
    module.add_class::<FrameInfo>()?;
    module.add_class::<Decoder>()?;
    module.add_class::<PartitionMap>()?;
    module.add_class::<MappingDecoder>()?;
    module.add_class::<MapDecoder>()
}
