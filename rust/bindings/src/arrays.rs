//! Planes and maps as NumPy arrays and back, without copying.

#![allow(unsafe_code)]

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use macroblock::map::{MacroblockMap, MapRecord};
use macroblock::picture::{Frame, PlaneView};
use numpy::ndarray::{ArrayView, Dimension, ShapeBuilder};
use numpy::npyffi::{_PyArray_GET_ITEM_DATA, NPY_ARRAY_WRITEABLE};
use numpy::{PyArray, PyArray2, PyArray3, PyReadonlyArray2, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyMemoryView;

pub type PlaneArray<'py> = Bound<'py, PyArray2<u8>>;
pub type PlaneArrays<'py> = (PlaneArray<'py>, PlaneArray<'py>, PlaneArray<'py>);

/// The base object of lent arrays: it keeps their buffer out of its pool.
#[pyclass(frozen, module = "macroblock._core")]
struct BufferOwner(Arc<dyn Any + Send + Sync>);

/// Returns a read-only array over `view`.
///
/// # Safety
/// `view` must borrow from the buffer that `owner` holds.
unsafe fn lend<'py, D: Dimension>(
    view: ArrayView<'_, u8, D>,
    owner: &Bound<'py, BufferOwner>,
) -> Bound<'py, PyArray<u8, D>> {
    // SAFETY: the array keeps `owner` alive, and a buffer neither moves nor changes while it is
    // shared. Nothing else has seen the array yet, so its flags may be set.
    unsafe {
        let array = PyArray::borrow_from_array(&view, owner.clone().into_any());
        (*_PyArray_GET_ITEM_DATA(array.as_array_ptr())).flags &= !NPY_ARRAY_WRITEABLE;
        array
    }
}

/// Returns read-only arrays over the frame's own samples.
pub fn lend_planes(py: Python<'_>, frame: Arc<Frame>) -> PyResult<PlaneArrays<'_>> {
    let owner = Bound::new(py, BufferOwner(frame.clone()))?;
    let sizes = frame.format().plane_sizes();
    let plane = |index: usize| {
        let plane = &frame.planes[index];
        let (width, height) = sizes[index];
        let shape = (height, width).strides((plane.stride(), 1));
        let view = ArrayView::from_shape(shape, plane.samples()).expect("a plane holds its rows");
        // SAFETY: the plane is part of the loaned frame.
        unsafe { lend(view, &owner) }
    };
    Ok((plane(0), plane(1), plane(2)))
}

/// Returns a read-only array over the bytes of the map's records: rows, columns, bytes.
pub fn lend_map(py: Python<'_>, map: Arc<MacroblockMap>) -> PyResult<Bound<'_, PyArray3<u8>>> {
    let owner = Bound::new(py, BufferOwner(map.clone()))?;
    let shape = (map.rows, map.columns, size_of::<MapRecord>());
    let bytes = bytemuck::cast_slice(map.records());
    let view = ArrayView::from_shape(shape, bytes).expect("a map holds its rows");
    // SAFETY: the records are part of the loaned map.
    Ok(unsafe { lend(view, &owner) })
}

/// Returns the map that `lend_map` made an array of, or `None` for any other array.
pub fn lent_map(array: &Bound<'_, PyAny>) -> Option<Arc<MacroblockMap>> {
    let base = array.getattr(intern!(array.py(), "base")).ok()?;
    Arc::clone(&base.cast::<BufferOwner>().ok()?.get().0).downcast().ok()
}

/// Whether no Python code can write to the array's memory: it is read-only, and so is everything
/// that it is a view of, down to one of our buffers or to a read-only one such as `bytes`.
fn is_immutable(array: &Bound<'_, PyAny>) -> PyResult<bool> {
    let py = array.py();
    let mut object = array.clone();
    while object.is_instance_of::<PyUntypedArray>() {
        if object.getattr(intern!(py, "flags"))?.getattr(intern!(py, "writeable"))?.is_truthy()? {
            return Ok(false);
        }
        object = object.getattr(intern!(py, "base"))?;
    }
    if object.is_instance_of::<BufferOwner>() {
        return Ok(true);
    }
    // An array that owns its memory has no base, and anybody may make it writable again.
    if object.is_none() {
        return Ok(false);
    }
    PyMemoryView::from(&object)?.getattr(intern!(py, "readonly"))?.is_truthy()
}

/// A caller's array as a plane.
pub struct InputPlane<'a> {
    samples: Cow<'a, [u8]>,
    stride: usize,
    width: usize,
    height: usize,
}

impl<'a> InputPlane<'a> {
    /// Returns a plane that may be read with the GIL released. It borrows an immutable array, and
    /// copies one that another thread could write to meanwhile.
    pub fn new(array: &'a PyReadonlyArray2<'_, u8>) -> Self {
        let plane = Self::while_attached(array);
        if is_immutable(array).unwrap_or(false) { plane } else { plane.into_owned() }
    }

    /// Returns a plane that must be read before the GIL is released. It borrows the array if each
    /// row is contiguous, and otherwise copies it.
    pub fn while_attached(array: &'a PyReadonlyArray2<'_, u8>) -> Self {
        let view = array.as_array();
        let (height, width) = view.dim();
        match *view.strides() {
            [stride, 1] if !view.is_empty() && (width as isize..1 << 30).contains(&stride) => {
                let stride = stride as usize;
                let length = (height - 1) * stride + width;
                // SAFETY: the first and the last sample lie in one buffer, which `array` keeps
                // alive, so the bytes between them do too. Either the buffer is immutable, or the
                // GIL keeps Python code from writing to it while the slice is read.
                let samples = unsafe { std::slice::from_raw_parts(view.as_ptr(), length) };
                Self { samples: samples.into(), stride, width, height }
            }
            _ => Self { samples: view.iter().copied().collect(), stride: width, width, height },
        }
    }

    fn into_owned(self) -> Self {
        let Cow::Borrowed(borrowed) = self.samples else { return self };
        let mut samples = Vec::with_capacity(self.width * self.height);
        for row in borrowed.chunks(self.stride) {
            samples.extend_from_slice(&row[..self.width]);
        }
        Self { samples: samples.into(), stride: self.width, ..self }
    }

    pub fn view(&self) -> PlaneView<'_> {
        PlaneView::new(&self.samples, self.stride, self.width, self.height)
    }
}

/// Runs `read` on the arrays without copying them, and releases the GIL only if all are immutable.
/// It suits work that takes about as long as a copy would.
pub fn read_planes<const N: usize, T: Send>(
    arrays: [&PyReadonlyArray2<'_, u8>; N],
    read: impl Send + FnOnce([PlaneView<'_>; N]) -> T,
) -> T {
    let planes = arrays.map(InputPlane::while_attached);
    let views = planes.each_ref().map(InputPlane::view);
    if arrays.iter().all(|array| is_immutable(array).unwrap_or(false)) {
        arrays[0].py().detach(|| read(views))
    } else {
        read(views)
    }
}
