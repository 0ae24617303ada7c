//! Codes a picture's rows as a wavefront, into one slice.
//!
//! Each row trails the one above it by two macroblocks and sees just what a single thread would,
//! so threads change nothing in the output, and cost no bits as more slices would.

use std::sync::{Mutex, PoisonError};

use super::entropy::slice_writer::SliceWriter;
use super::macroblock::MacroblockInfo;
use super::picture::Picture;
use super::row::{Row, SliceTask};
use super::wavefront::{ReleaseOnDrop, RowOutput, RowProgress};
use crate::dsp::Cpu;
use crate::{Workers, with_simd};

/// What the threads of a picture share. It is kept from picture to picture.
#[derive(Debug)]
pub struct SliceCoder {
    writer: Mutex<SliceWriter>,
    progress: Vec<RowProgress>,
}

impl SliceCoder {
    pub fn new((columns, rows): (usize, usize), writer: SliceWriter) -> Self {
        let progress = (0..rows).map(|_| RowProgress::new(columns)).collect();
        Self { writer: Mutex::new(writer), progress }
    }

    pub fn writer(&mut self) -> &mut SliceWriter {
        self.writer.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    /// Writes the slice data, and fills `infos` and `picture`, which is not yet deblocked.
    pub fn code(
        &mut self,
        (cpu, workers): (Cpu, &Workers),
        task: &SliceTask<'_>,
        picture: &mut Picture,
        infos: &mut [MacroblockInfo],
    ) {
        self.progress.iter_mut().for_each(RowProgress::reset);
        let row = |(index, (band, infos))| {
            let above = self.progress[..index].last();
            Row { index, band, infos, above, below: &self.progress[index] }
        };
        let parts = picture.bands().zip(infos.chunks_mut(task.columns));
        workers.for_each(&mut parts.enumerate().map(row).collect::<Vec<_>>(), |row| {
            let _release = ReleaseOnDrop(row.below);
            let output = RowOutput::new(&self.writer, row.above);
            with_simd!(cpu, simd => row.code(simd, task, output));
        });
    }
}
