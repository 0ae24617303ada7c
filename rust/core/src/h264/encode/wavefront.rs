//! Passes each row's bottom edges to the thread that codes the row below.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::neighbours::Edge;

const EDGE_WORDS: usize = size_of::<Edge>() / 8;
/// How often a row looks for the one above before it lets other threads run.
const SPINS: u32 = 64;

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

    /// Waits until a macroblock is coded, and returns its edge. Returns `None` past the row's end.
    #[inline(always)]
    pub fn wait_for_edge(&self, column: usize) -> Option<Edge> {
        let cells = self.edges.get(column)?;
        if self.published.load(Ordering::Acquire) <= column {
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
        self.0.published.store(usize::MAX, Ordering::Release);
    }
}
