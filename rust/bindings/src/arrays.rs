//! Planes and maps as NumPy arrays and back, without copying.

#![allow(unsafe_code)]

use std::borrow::Cow;
use std::sync::Arc;

use macroblock::map::{MacroblockMap, MapRecord};
use macroblock::picture::{Frame, PlaneView};
use numpy::ndarray::{ArrayView, Dimension, ShapeBuilder};
use numpy::npyffi::{_PyArray_GET_ITEM_DATA, NPY_ARRAY_WRITEABLE};
use numpy::{PyArray, PyArray2, PyArray3, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

pub type PlaneArray<'py> = Bound<'py, PyArray2<u8>>;
pub type PlaneArrays<'py> = (PlaneArray<'py>, PlaneArray<'py>, PlaneArray<'py>);

/// The base object of lent arrays: it keeps their buffer out of its pool.
#[pyclass(frozen, module = "macroblock._core")]
struct Loan(#[allow(dead_code, reason = "it is only held")] Arc<dyn Send + Sync>);

/// A read-only array over `view`.
///
/// # Safety
/// `view` must borrow from the buffer that `loan` holds.
unsafe fn lend<'py, D: Dimension>(
    view: ArrayView<'_, u8, D>,
    loan: &Bound<'py, Loan>,
) -> Bound<'py, PyArray<u8, D>> {
    // SAFETY: the array keeps `loan` alive, and a buffer neither moves nor changes while it is
    // shared. Nothing else has seen the array yet, so its flags may be set.
    unsafe {
        let array = PyArray::borrow_from_array(&view, loan.clone().into_any());
        (*_PyArray_GET_ITEM_DATA(array.as_array_ptr())).flags &= !NPY_ARRAY_WRITEABLE;
        array
    }
}

/// Read-only arrays over the frame's own samples.
pub fn lend_planes(py: Python<'_>, frame: Arc<Frame>) -> PyResult<PlaneArrays<'_>> {
    let loan = Bound::new(py, Loan(frame.clone()))?;
    let sizes = frame.format().plane_sizes();
    let plane = |index: usize| {
        let (plane, (width, height)) = (&frame.planes[index], sizes[index]);
        let shape = (height, width).strides((plane.stride(), 1));
        let view = ArrayView::from_shape(shape, plane.samples()).expect("a plane holds its rows");
        // SAFETY: the plane is part of the loaned frame.
        unsafe { lend(view, &loan) }
    };
    Ok((plane(0), plane(1), plane(2)))
}

/// A read-only array over the bytes of the map's records: rows, columns, bytes.
pub fn lend_map(py: Python<'_>, map: Arc<MacroblockMap>) -> PyResult<Bound<'_, PyArray3<u8>>> {
    let loan = Bound::new(py, Loan(map.clone()))?;
    let (shape, bytes) =
        ((map.rows, map.columns, size_of::<MapRecord>()), bytemuck::cast_slice(map.records()));
    let view = ArrayView::from_shape(shape, bytes).expect("a map holds its rows");
    // SAFETY: the records are part of the loaned map.
    Ok(unsafe { lend(view, &loan) })
}

/// A caller's array as a plane: borrowed if each row is contiguous, else copied.
pub struct InputPlane<'a> {
    samples: Cow<'a, [u8]>,
    stride: usize,
    width: usize,
    height: usize,
}

impl<'a> InputPlane<'a> {
    pub fn new(array: &'a PyReadonlyArray2<'_, u8>) -> Self {
        let view = array.as_array();
        let (height, width) = view.dim();
        match *view.strides() {
            [stride, 1] if !view.is_empty() && (width as isize..1 << 30).contains(&stride) => {
                let stride = stride as usize;
                let length = (height - 1) * stride + width;
                // SAFETY: the first and the last sample lie in one buffer, which `array` keeps
                // alive, so the bytes between them do too.
                let samples = unsafe { std::slice::from_raw_parts(view.as_ptr(), length) };
                Self { samples: samples.into(), stride, width, height }
            }
            _ => Self { samples: view.iter().copied().collect(), stride: width, width, height },
        }
    }

    pub fn view(&self) -> PlaneView<'_> {
        PlaneView::new(&self.samples, self.stride, self.width, self.height)
    }
}
