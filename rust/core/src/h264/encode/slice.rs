//! Codes a picture's rows as a wavefront, and joins their bits into one slice.
//!
//! Each row trails the one above it by two macroblocks and sees just what a single thread would,
//! so threads change nothing in the output, and cost no bits as more slices would.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::macroblock::Summary;
use super::neighbours::Edge;
use super::picture::Picture;
use super::row::{Row, RowBits, Task};

use crate::bits::BitWriter;
use crate::dsp::Cpu;
use crate::{Workers, with_simd};

const EDGE_WORDS: usize = size_of::<Edge>() / 8;
/// How often a row looks for the one above before it lets other threads run.
const SPINS: u32 = 64;

/// The bottom edges of a row's macroblocks, on their way to the row below.
#[derive(Debug)]
#[repr(align(64))]
pub struct Handover {
    edges: Vec<[AtomicU64; EDGE_WORDS]>,
    given: AtomicUsize,
}

impl Handover {
    #[inline(always)]
    pub fn give(&self, column: usize, edge: Edge) {
        let words: [u64; EDGE_WORDS] = bytemuck::cast(edge);
        for (cell, word) in self.edges[column].iter().zip(words) {
            cell.store(word, Ordering::Relaxed);
        }
        self.given.store(column + 1, Ordering::Release);
    }

    /// Waits for an edge; `None` past the end of the row.
    #[inline(always)]
    pub fn take(&self, column: usize) -> Option<Edge> {
        let cells = self.edges.get(column)?;
        if self.given.load(Ordering::Acquire) <= column {
            self.wait_for(column);
        }
        let words: [u64; EDGE_WORDS] = std::array::from_fn(|i| cells[i].load(Ordering::Relaxed));
        Some(bytemuck::cast(words))
    }

    #[cold]
    fn wait_for(&self, column: usize) {
        // Falling further behind than is needed saves waiting again at the very next macroblock.
        let wanted = (column + 4).min(self.edges.len());
        let mut spins = 0..SPINS;
        while self.given.load(Ordering::Acquire) < wanted {
            spins.next().map_or_else(std::thread::yield_now, |_| std::hint::spin_loop());
        }
    }
}

/// Frees the row below when this one ends, even by a panic.
struct Release<'a>(&'a Handover);

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.0.given.store(usize::MAX, Ordering::Release);
    }
}

/// The buffers of each row, kept from picture to picture.
#[derive(Debug)]
pub struct SliceCoder {
    outputs: Vec<RowBits>,
    handovers: Vec<Handover>,
}

impl SliceCoder {
    pub fn new((columns, rows): (usize, usize)) -> Self {
        let edges = || (0..columns).map(|_| Default::default()).collect();
        Self {
            outputs: (0..rows).map(|_| RowBits::default()).collect(),
            handovers: (0..rows).map(|_| Handover { edges: edges(), given: 0.into() }).collect(),
        }
    }

    /// Appends the slice data to `bits`, and fills `picture` (not yet deblocked) and `summaries`.
    pub fn code(
        &mut self,
        (cpu, workers): (Cpu, &Workers),
        task: &Task<'_>,
        picture: &mut Picture,
        summaries: &mut [Summary],
        bits: &mut BitWriter,
    ) {
        self.handovers.iter_mut().for_each(|handover| *handover.given.get_mut() = 0);
        let parts = picture.bands().zip(summaries.chunks_mut(task.columns)).zip(&mut self.outputs);
        let row = |(index, ((band, summaries), output))| {
            let (above, below) = (self.handovers[..index].last(), &self.handovers[index]);
            Row { index, band, summaries, output, above, below }
        };
        workers.for_each(&mut parts.enumerate().map(row).collect::<Vec<_>>(), |row| {
            let _release = Release(row.below);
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

/// An Exp-Golomb code that may pass 32 bits.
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
