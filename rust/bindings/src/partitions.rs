//! The types and partitions of an H.264 map, as arrays that are made when they are asked for.

use std::sync::Arc;

use macroblock::map::{self, MacroblockMap};
use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::errors::MalformedError;

type Array<'py, T> = PyResult<Bound<'py, PyArrayDyn<T>>>;

enum Holder {
    Lent(Arc<MacroblockMap>),
    Unpickled(Box<map::PartitionMap>),
}

#[pyclass(frozen, module = "macroblock._core")]
pub struct PartitionMap(Holder);

impl PartitionMap {
    /// Returns the map's partitions without copying them, if its codec has any.
    pub fn of(map: &Arc<MacroblockMap>) -> Option<Self> {
        map.partitions().map(|_| Self(Holder::Lent(Arc::clone(map))))
    }

    fn map(&self) -> &map::PartitionMap {
        match &self.0 {
            Holder::Lent(map) => map.partitions().expect("only a map with partitions is held"),
            Holder::Unpickled(map) => map,
        }
    }

    /// Makes an array with `side` rows and columns for each macroblock, and then the `inner` axes.
    fn grid<'py, T: Element>(
        &self,
        py: Python<'py>,
        side: usize,
        inner: &[usize],
        values: impl Send + FnOnce(&map::PartitionMap) -> Vec<T>,
    ) -> Array<'py, T> {
        let (columns, rows) = self.map().size();
        let shape = [&[side * rows, side * columns], inner].concat();
        PyArray1::from_vec(py, py.detach(|| values(self.map()))).reshape(shape)
    }
}

#[pymethods]
impl PartitionMap {
    #[new]
    fn new(pickled: &[u8]) -> PyResult<Self> {
        let map = map::PartitionMap::from_bytes(pickled)
            .ok_or_else(|| MalformedError::new_err("the bytes are not those of a pickled map"))?;
        Ok(Self(Holder::Unpickled(Box::new(map))))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        (py.get_type::<Self>(), (self.map().to_bytes(),))
    }

    #[getter]
    fn crop_origin(&self) -> (u32, u32) {
        self.map().crop_origin().into()
    }

    fn types<'py>(&self, py: Python<'py>) -> Array<'py, u8> {
        self.grid(py, 1, &[], |map| map.types().map(|each| each as u8).collect())
    }

    fn transforms_8x8<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        self.grid(py, 1, &[], |map| map.transforms_8x8().collect())
    }

    fn velocities<'py>(&self, py: Python<'py>) -> Array<'py, f32> {
        self.grid(py, 1, &[2], |map| {
            map.velocities().flat_map(|velocity| velocity.unwrap_or([f32::NAN; 2])).collect()
        })
    }

    fn block_vectors<'py>(&self, py: Python<'py>) -> Array<'py, f32> {
        self.grid(py, 4, &[2, 2], |map| map.block_vectors().into_flattened().into_flattened())
    }

    fn block_directions<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        self.grid(py, 4, &[2], |map| map.block_directions().into_flattened())
    }

    fn block_distances<'py>(&self, py: Python<'py>) -> Array<'py, i16> {
        self.grid(py, 4, &[2], |map| map.block_distances().into_flattened())
    }

    fn partition_sizes<'py>(&self, py: Python<'py>) -> Array<'py, u8> {
        self.grid(py, 4, &[2], |map| map.partition_sizes().into_flattened())
    }

    fn vector_table<'py>(&self, py: Python<'py>) -> Array<'py, i32> {
        let table = py.detach(|| self.map().vector_table());
        let shape = vec![table.len(), size_of::<map::VectorRow>() / size_of::<i32>()];
        PyArray1::from_slice(py, bytemuck::cast_slice(&table)).reshape(shape)
    }
}
