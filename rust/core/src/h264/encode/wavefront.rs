//! Passes each row's bottom edges, and then the slice's writer, to the thread of the row below.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::entropy::slice_writer::SliceWriter;
use super::macroblock::Macroblock;
use super::neighbours::{Edge, Neighbours};
use crate::dsp::Simd;

const EDGE_WORDS: usize = size_of::<Edge>() / 8;
/// How often a row looks for the one above before it lets other threads run.
const SPINS: u32 = 64;
/// A row publishes this count once it has been written.
const FINISHED: usize = usize::MAX;

/// The bottom edges of a row's macroblocks, on their way to the row below.
#[derive(Debug)]
#[repr(align(64))]
pub struct RowProgress {
    edges: Vec<[AtomicU64; EDGE_WORDS]>,
    published: AtomicUsize,
}

impl RowProgress {
    pub fn new(columns: usize) -> Self {
        let edges = (0..columns).map(|_| Default::default()).collect();
        Self { edges, published: AtomicUsize::new(0) }
    }

    pub fn reset(&mut self) {
        *self.published.get_mut() = 0;
    }

    #[inline(always)]
    pub fn publish(&self, column: usize, edge: Edge) {
        let words: [u64; EDGE_WORDS] = bytemuck::cast(edge);
        for (cell, word) in self.edges[column].iter().zip(words) {
            cell.store(word, Ordering::Relaxed);
        }
        self.published.store(column + 1, Ordering::Release);
    }

    /// Waits until a macroblock is coded, and reads its edge. Past the row's end it is absent.
    #[inline(always)]
    pub fn read_edge(&self, column: usize, edge: &mut Edge) {
        let Some(cells) = self.edges.get(column) else { return *edge = Edge::ABSENT };
        if self.published.load(Ordering::Acquire) <= column {
            // Falling further behind than is needed saves waiting again at the next macroblock.
            self.wait_until((column + 4).min(self.edges.len()));
        }
        let words: &mut [u64; EDGE_WORDS] = bytemuck::cast_mut(edge);
        for (word, cell) in words.iter_mut().zip(cells) {
            *word = cell.load(Ordering::Relaxed);
        }
    }

    #[inline(always)]
    fn is_finished(&self) -> bool {
        self.published.load(Ordering::Acquire) == FINISHED
    }

    #[cold]
    fn wait_until(&self, wanted: usize) {
        let mut spins = 0..SPINS;
        while self.published.load(Ordering::Acquire) < wanted {
            match spins.next() {
                Some(_) => std::hint::spin_loop(),
                None => std::thread::yield_now(),
            }
        }
    }
}

/// Frees the row below when this one ends, even by a panic.
pub struct ReleaseOnDrop<'a>(pub &'a RowProgress);

impl Drop for ReleaseOnDrop<'_> {
    fn drop(&mut self) {
        self.0.published.store(FINISHED, Ordering::Release);
    }
}

/// A macroblock that waits for the rows above it to be written.
struct Waiting {
    skips_before: usize,
    neighbours: Neighbours,
    macroblock: Macroblock,
}

/// Takes a row's macroblocks to the slice's writer.
///
/// Entropy coding is serial, so only the topmost unfinished row holds the writer. The rows below
/// keep their macroblocks until their turn comes. On one thread nothing ever waits.
pub struct RowOutput<'a> {
    shared: &'a Mutex<SliceWriter>,
    above: Option<&'a RowProgress>,
    writer: Option<MutexGuard<'a, SliceWriter>>,
    waiting: Vec<Waiting>,
    /// The macroblocks skipped since the last that was not.
    skips: usize,
}

impl<'a> RowOutput<'a> {
    pub fn new(shared: &'a Mutex<SliceWriter>, above: Option<&'a RowProgress>) -> Self {
        Self { shared, above, writer: None, waiting: Vec::new(), skips: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, simd: impl Simd, neighbours: &Neighbours, macroblock: &Macroblock) {
        if macroblock.is_skipped() {
            self.skips += 1;
            return;
        }
        let skips_before = std::mem::take(&mut self.skips);
        if self.writer.is_some() || self.above.is_none_or(RowProgress::is_finished) {
            write(simd, self.take_turn(simd), skips_before, Some((neighbours, macroblock)));
        } else {
            let macroblock = macroblock.clone();
            self.waiting.push(Waiting { skips_before, neighbours: *neighbours, macroblock });
        }
    }

    /// Waits for the row's turn, and writes what is left of it.
    #[inline(always)]
    pub fn finish(mut self, simd: impl Simd) {
        if let Some(above) = self.above {
            above.wait_until(FINISHED);
        }
        let skips = self.skips;
        write(simd, self.take_turn(simd), skips, None);
    }

    /// Takes the writer from the finished row above, and catches up.
    #[inline(always)]
    fn take_turn(&mut self, simd: impl Simd) -> &mut SliceWriter {
        self.writer.get_or_insert_with(|| {
            let mut writer = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
            for Waiting { skips_before, neighbours, macroblock } in &self.waiting {
                write(simd, &mut writer, *skips_before, Some((neighbours, macroblock)));
            }
            writer
        })
    }
}

/// Writes a run of skips, and then any macroblock that ends it.
#[inline(always)]
fn write(
    simd: impl Simd,
    writer: &mut SliceWriter,
    skips: usize,
    coded: Option<(&Neighbours, &Macroblock)>,
) {
    simd.outlined(
        #[inline(always)]
        move || {
            writer.skip(skips);
            if let Some((neighbours, macroblock)) = coded {
                writer.write(simd, neighbours, macroblock);
            }
        },
    );
}
