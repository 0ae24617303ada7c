use std::sync::Arc;

use super::{Frame, FrameFormat};

/// Buffers beyond this many are left to whoever holds them, and freed by them.
const CAPACITY: usize = 128;

/// A buffer that can stand in for any other of its shape.
pub trait Recyclable {
    type Shape: Copy + PartialEq;

    fn with_shape(shape: Self::Shape) -> Self;
    fn shape(&self) -> Self::Shape;
}

/// Lends out buffers, and reuses each once nobody else holds it.
#[derive(Debug)]
pub struct Pool<T> {
    lent: Vec<Arc<T>>,
}

pub type FramePool = Pool<Frame>;

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { lent: Vec::new() }
    }
}

impl<T: Recyclable> Pool<T> {
    /// Returns a buffer with stale contents. It prefers the one shared last, which may still be in
    /// cache.
    pub fn take(&mut self, shape: T::Shape) -> T {
        self.lent.retain(|buffer| buffer.shape() == shape);
        let free = self.lent.iter().rposition(|buffer| Arc::strong_count(buffer) == 1);
        free.and_then(|index| Arc::into_inner(self.lent.remove(index)))
            .unwrap_or_else(|| T::with_shape(shape))
    }

    /// Makes a finished buffer shareable. The pool takes it back when the last clone is dropped.
    pub fn share(&mut self, buffer: T) -> Arc<T> {
        let buffer = Arc::new(buffer);
        self.keep(&buffer);
        buffer
    }

    /// Takes note of a buffer that is shared already, to take it back when its last clone is dropped.
    pub fn keep(&mut self, buffer: &Arc<T>) {
        if self.lent.len() == CAPACITY {
            self.lent.remove(0);
        }
        self.lent.push(Arc::clone(buffer));
    }
}

impl Recyclable for Frame {
    type Shape = FrameFormat;

    fn with_shape(format: FrameFormat) -> Self {
        Self::new(format)
    }

    fn shape(&self) -> FrameFormat {
        self.format()
    }
}
