//! A frame that one thread decodes from the top down, while others predict from its finished rows.
//!
//! The rows are split at a mark that only the writer moves, and only downwards. The writer borrows
//! what is below the mark, and readers borrow what is above it. So no sample is ever borrowed for
//! reading and for writing at once.

#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use super::Frame;

/// The mark of a frame that is finished.
const FINISHED: usize = usize::MAX;

/// The memory of a plane or of the origins, and how much of it each row of macroblocks has.
struct Region<T> {
    memory: NonNull<[T]>,
    row_length: usize,
}

impl<T> Region<T> {
    fn new(memory: &mut [T], row_length: usize) -> Self {
        Self { memory: memory.into(), row_length }
    }

    /// Returns the memory of the first `rows` rows of macroblocks, and that of the rest.
    fn split(&self, rows: usize) -> (*const [T], *mut [T]) {
        let length = rows.saturating_mul(self.row_length).min(self.memory.len());
        let start = self.memory.as_ptr().cast::<T>();
        let rest = std::ptr::slice_from_raw_parts_mut(
            start.wrapping_add(length),
            self.memory.len() - length,
        );
        (std::ptr::slice_from_raw_parts(start, length), rest)
    }
}

/// The finished rows of a frame, from its first one on.
#[derive(Clone, Copy)]
pub struct FinishedRows<'a> {
    pub planes: [&'a [u8]; 3],
    pub origins: &'a [u64],
}

/// The rows of a frame that are still being written, from the macroblock row `first_row` on.
pub struct OpenRows<'a> {
    pub planes: [&'a mut [u8]; 3],
    pub origins: &'a mut [u64],
    pub first_row: usize,
}

/// The readers' side of a frame.
pub struct SharedFrame {
    planes: [Region<u8>; 3],
    origins: Region<u64>,
    /// The number of macroblock rows that are finished.
    mark: AtomicUsize,
    /// The lowest mark that a reader waits for. The writer wakes nobody before it gets there.
    awaited: Mutex<usize>,
    mark_has_moved: Condvar,
    /// The writer leaves the frame here when it is dropped, so the regions outlive every reader.
    frame: OnceLock<Arc<Frame>>,
}

// SAFETY: the regions are heap memory of a `Frame`, which is `Send`.
unsafe impl Send for SharedFrame {}
// SAFETY: through `&SharedFrame`, only the rows above the mark can be reached, and only to read.
unsafe impl Sync for SharedFrame {}

/// The writer's side of a frame. Dropping it finishes the frame.
pub struct FrameWriter {
    shared: Arc<SharedFrame>,
    /// This owns the regions. Its samples are not touched through it until it is given up.
    frame: Option<Frame>,
    mark: usize,
}

impl FrameWriter {
    /// Takes a 4:2:0 frame, and gives it an origin for each of its macroblocks.
    pub fn new(mut frame: Frame) -> Self {
        let columns = frame.planes[0].width() / 16;
        frame.origins.resize(columns * frame.planes[0].height() / 16, 0);
        let mut rows_per_macroblock = [16, 8, 8].into_iter();
        let planes = frame.planes.each_mut().map(|plane| {
            let row_length = rows_per_macroblock.next().unwrap_or(0) * plane.stride();
            Region::new(plane.samples_mut(), row_length)
        });
        let shared = SharedFrame {
            planes,
            origins: Region::new(&mut frame.origins, columns),
            mark: AtomicUsize::new(0),
            awaited: Mutex::new(FINISHED),
            mark_has_moved: Condvar::new(),
            frame: OnceLock::new(),
        };
        Self { shared: Arc::new(shared), frame: Some(frame), mark: 0 }
    }

    pub fn shared(&self) -> &Arc<SharedFrame> {
        &self.shared
    }

    /// Returns the strides of luma and of chroma.
    pub fn strides(&self) -> [usize; 2] {
        [self.shared.planes[0].row_length / 16, self.shared.planes[1].row_length / 8]
    }

    pub fn open_rows(&mut self) -> OpenRows<'_> {
        let first_row = self.mark;
        // SAFETY: readers stay above the mark, which cannot move while `self` is borrowed.
        let planes =
            self.shared.planes.each_ref().map(|plane| unsafe { &mut *plane.split(first_row).1 });
        // SAFETY: likewise.
        let origins = unsafe { &mut *self.shared.origins.split(first_row).1 };
        OpenRows { planes, origins, first_row }
    }

    /// Hands the first `rows` rows of macroblocks to the readers, for good.
    pub fn publish(&mut self, rows: usize) {
        self.mark = self.mark.max(rows);
        self.shared.mark.store(self.mark, Ordering::Release);
        let mut awaited = self.shared.awaited.lock().unwrap_or_else(PoisonError::into_inner);
        if *awaited <= self.mark {
            *awaited = FINISHED;
            self.shared.mark_has_moved.notify_all();
        }
    }
}

impl Drop for FrameWriter {
    fn drop(&mut self) {
        if let Some(frame) = self.frame.take() {
            self.shared.frame.get_or_init(|| Arc::new(frame));
        }
        self.publish(FINISHED);
    }
}

impl SharedFrame {
    /// Returns the frame, if its writer has finished.
    pub fn finished(&self) -> Option<&Arc<Frame>> {
        self.frame.get()
    }

    /// Waits until `rows` rows of macroblocks are finished. If it has to wait at all, it waits for
    /// `slack` more, so that a reader close behind the writer is not woken for every row.
    pub fn wait_for(&self, rows: usize, slack: usize) {
        if self.mark.load(Ordering::Acquire) >= rows {
            return;
        }
        let rows = rows.saturating_add(slack);
        let mut awaited = self.awaited.lock().unwrap_or_else(PoisonError::into_inner);
        while self.mark.load(Ordering::Acquire) < rows {
            *awaited = rows.min(*awaited);
            awaited = self.mark_has_moved.wait(awaited).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Returns the rows that are finished by now. A whole frame comes with its spare rows.
    pub fn finished_rows(&self) -> FinishedRows<'_> {
        let mark = self.mark.load(Ordering::Acquire);
        if let Some(frame) = self.finished() {
            let planes = frame.planes.each_ref().map(|plane| plane.view().at(0, 0).samples());
            return FinishedRows { planes, origins: &frame.origins };
        }
        // SAFETY: the writer has given up the rows above the mark, and the acquiring load shows
        // what it wrote there. The memory lives as long as the writer, and then as long as `self`.
        let planes = self.planes.each_ref().map(|plane| unsafe { &*plane.split(mark).0 });
        // SAFETY: likewise.
        FinishedRows { planes, origins: unsafe { &*self.origins.split(mark).0 } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::{Chroma, FrameFormat};

    #[test]
    fn a_reader_sees_each_row_as_the_writer_left_it() {
        let format = FrameFormat { width: 32, height: 640, chroma: Chroma::Yuv420 };
        let mut writer = FrameWriter::new(Frame::new(format));
        let shared = Arc::clone(writer.shared());
        let reader = std::thread::spawn(move || {
            for row in 0..40 {
                shared.wait_for(row + 1, row % 3);
                let rows = shared.finished_rows();
                assert_eq!(rows.planes[0][row * 16 * 32..][..16 * 32], [row as u8 + 1; 16 * 32]);
                assert_eq!(rows.origins[2 * row + 1], row as u64);
            }
        });
        for row in 0..40 {
            let open = writer.open_rows();
            assert_eq!(open.planes[2].len(), (40 - row) * 8 * 16);
            open.planes[0][..16 * 32].fill(row as u8 + 1);
            open.origins[1] = row as u64;
            writer.publish(row + 1);
        }
        drop(writer);
        reader.join().unwrap();
    }
}
