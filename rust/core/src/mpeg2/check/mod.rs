//! Checks a stream against H.262: push bytes, finish, and read the findings.
//!
//! ```
//! use macroblock::mpeg2::check::{Checker, Rule};
//!
//! let mut checker = Checker::new(false)?;
//! checker.push(b"no video");
//! checker.finish();
//! assert_eq!(checker.findings()[0].rule, Rule::NoPictures);
//! # Ok::<(), macroblock::Error>(())
//! ```

mod buffer;
mod frames;
mod grammar;
mod limits;
mod picture_values;
mod record;
mod rules;
mod sequence_values;
mod slices;
mod stream;
mod vectors;

pub use record::{Census, Fields, PictureRecord};
pub use rules::{Finding, Rule};
pub use vectors::{StrayVector, vector_outside};

use self::stream::Stream;
use super::syntax::Splitter;
use crate::Result;
use crate::dsp::Cpu;
use crate::stream::Findings;
pub use crate::stream::Severity;

/// A long chunk is taken in pieces of this size, so that it is never copied whole.
const PIECE_BYTES: usize = 256 << 10;

/// A checker of one MPEG-1/2 stream. Its findings do not depend on how the stream is cut into
/// chunks.
pub struct Checker {
    splitter: Splitter,
    stream: Stream,
}

impl Checker {
    /// Makes a checker. With `keep_pictures`, it keeps a record of each picture until
    /// [`Self::take_pictures`].
    pub fn new(keep_pictures: bool) -> Result<Self> {
        Ok(Self::on_cpu(keep_pictures, Cpu::chosen()?))
    }

    pub fn on_cpu(keep_pictures: bool, cpu: Cpu) -> Self {
        Self { splitter: Splitter::default(), stream: Stream::new(keep_pictures, cpu) }
    }

    /// # Panics
    /// After [`Self::finish`].
    pub fn push(&mut self, bytes: &[u8]) {
        assert!(!self.is_finished(), "the stream has ended");
        for piece in bytes.chunks(PIECE_BYTES) {
            self.splitter.push(piece);
            self.take_units();
        }
    }

    /// Says that the stream has ended.
    pub fn finish(&mut self) {
        if !self.is_finished() {
            self.splitter.finish();
            self.take_units();
            self.stream.end(self.splitter.pushed());
        }
    }

    pub fn is_finished(&self) -> bool {
        self.splitter.is_finished()
    }

    fn take_units(&mut self) {
        // Only its last unit waits for the end of the stream.
        let is_last = self.is_finished();
        while let Some(unit) = self.splitter.next_unit() {
            self.stream.take(unit, is_last);
        }
    }

    /// Returns a finding for each way in which a rule has been broken so far, in order of offset.
    pub fn findings(&self) -> Vec<Finding> {
        self.stream.findings.sorted()
    }

    /// Returns the findings with their worst cases, and with their occurrences in each frame.
    pub fn details(&mut self) -> &mut Findings<Rule> {
        &mut self.stream.findings
    }

    /// Returns the number of frames since the first sequence header, including those that a decoder
    /// must skip.
    pub fn frames(&self) -> u64 {
        self.stream.frames.count
    }

    /// Returns the records not yet taken, in coding order. They lag by up to a buffer's length.
    pub fn take_pictures(&mut self) -> Vec<PictureRecord> {
        self.stream.buffer.take_removed()
    }
}
