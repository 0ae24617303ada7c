//! Codes a picture's rows as a wavefront, and joins their bits into one slice.
//!
//! Each row trails the one above it by two macroblocks and sees just what a single thread would,
//! so threads change nothing in the output, and cost no bits as more slices would.

use super::macroblock::MacroblockInfo;
use super::picture::Picture;
use super::row::{Row, RowBits, SliceTask};
use super::wavefront::{ReleaseOnDrop, RowProgress};
use crate::bits::BitWriter;
use crate::dsp::Cpu;
use crate::{Workers, with_simd};

/// The buffers of each row, kept from picture to picture.
#[derive(Debug)]
pub struct SliceCoder {
    outputs: Vec<RowBits>,
    progress: Vec<RowProgress>,
}

impl SliceCoder {
    pub fn new((columns, rows): (usize, usize)) -> Self {
        Self {
            outputs: (0..rows).map(|_| RowBits::default()).collect(),
            progress: (0..rows).map(|_| RowProgress::new(columns)).collect(),
        }
    }

    /// Appends the slice data to `bits`, and fills `picture` (not yet deblocked) and `infos`.
    pub fn code(
        &mut self,
        (cpu, workers): (Cpu, &Workers),
        task: &SliceTask<'_>,
        picture: &mut Picture,
        infos: &mut [MacroblockInfo],
        bits: &mut BitWriter,
    ) {
        self.progress.iter_mut().for_each(RowProgress::reset);
        let parts = picture.bands().zip(infos.chunks_mut(task.columns)).zip(&mut self.outputs);
        let row = |(index, ((band, infos), output))| {
            let above = self.progress[..index].last();
            let below = &self.progress[index];
            Row { index, band, infos, output, above, below }
        };
        workers.for_each(&mut parts.enumerate().map(row).collect::<Vec<_>>(), |row| {
            let _release = ReleaseOnDrop(row.below);
            with_simd!(cpu, simd => row.code(simd, task));
        });
        self.join(task.reference.is_some(), bits);
    }

    fn join(&self, has_skip_runs: bool, bits: &mut BitWriter) {
        let mut skips = 0;
        for row in &self.outputs {
            if let Some(leading) = row.leading_skips.filter(|_| has_skip_runs) {
                write_skip_run(bits, std::mem::take(&mut skips) + leading);
            }
            skips += row.trailing_skips;
            let mut start = 0;
            for &end in &row.alignments {
                append(bits, &row.bits.bytes()[start..], end - 8 * start);
                bits.align();
                start = end.div_ceil(8);
            }
            append(bits, &row.bits.bytes()[start..], row.length - 8 * start);
        }
        if skips > 0 {
            write_skip_run(bits, skips);
        }
    }
}

/// Writes `mb_skip_run`, whose Exp-Golomb code may be longer than 32 bits.
fn write_skip_run(bits: &mut BitWriter, run: u32) {
    let zeros = (run + 1).ilog2();
    bits.put(0, zeros);
    bits.put(run + 1, zeros + 1);
}

/// Appends the first `count` bits of `bytes`.
fn append(bits: &mut BitWriter, bytes: &[u8], count: usize) {
    let (words, rest) = bytes[..count / 8].as_chunks();
    words.iter().for_each(|&word| bits.put(u32::from_be_bytes(word), 32));
    rest.iter().for_each(|&byte| bits.put(byte.into(), 8));
    let last = (count % 8) as u32;
    if last > 0 {
        bits.put(u32::from(bytes[count / 8]) >> (8 - last), last);
    }
}
