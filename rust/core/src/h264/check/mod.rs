//! Checks an Annex B byte stream against H.264: push bytes, finish, and read the findings.
//!
//! ```
//! use macroblock::h264::check::{Checker, Options, Rule};
//!
//! let mut checker = Checker::new(Options::default())?;
//! checker.push(b"no video");
//! checker.finish();
//! assert_eq!(checker.findings()[0].rule, Rule::NoPictures);
//! # Ok::<(), macroblock::Error>(())
//! ```

mod access_units;
mod buffer;
mod limits;
mod macroblocks;
mod messages;
mod nal_units;
mod output;
mod parameter_sets;
mod pictures;
mod profiles;
mod record;
mod references;
mod rules;
mod slice_data;
mod slice_headers;
mod stream;
mod timing;

pub use record::{Census, PictureRecord};
pub use rules::{Finding, Rule};

use self::pictures::PictureChecker;
use self::stream::Stream;
use crate::Result;
use crate::bits::start_codes::{AnnexB, StartCodeSplitter};
use crate::dsp::Cpu;
use crate::picture::Ratio;
use crate::stream::Findings;
pub use crate::stream::Severity;

/// A long chunk is taken in pieces of this size, so that it is never copied whole.
const PIECE_BYTES: usize = 256 << 10;

/// What the checker is to keep, and what is known of the stream from outside it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Whether a record of each picture is kept until [`Checker::take_pictures`].
    pub keep_pictures: bool,
    /// The container's frame rate. It serves if the stream states no fixed rate of its own.
    pub frame_rate: Option<Ratio>,
    /// Whether the stream was rebuilt from a container such as MP4, which keeps neither the start
    /// codes nor the places of the parameter sets. Nothing is then found wrong with those.
    pub rebuilt: bool,
}

/// A checker of one H.264 stream. Its findings do not depend on how the stream is cut into chunks.
pub struct Checker {
    splitter: StartCodeSplitter<AnnexB>,
    stream: Stream,
}

impl Checker {
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self::on_cpu(options, Cpu::chosen()?))
    }

    pub fn on_cpu(options: Options, cpu: Cpu) -> Self {
        let Options { keep_pictures, frame_rate, rebuilt } = options;
        let pictures = PictureChecker::new(keep_pictures, frame_rate, cpu);
        Self { splitter: StartCodeSplitter::default(), stream: Stream::new(pictures, rebuilt) }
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
        while let Some(unit) = self.splitter.next_raw_unit() {
            self.stream.take(unit, is_last);
        }
    }

    /// Returns a finding for each way in which a rule has been broken so far, in order of offset.
    pub fn findings(&self) -> Vec<Finding> {
        self.stream.log.findings.sorted()
    }

    /// Returns the findings with their worst cases, and with their occurrences in each frame.
    pub fn details(&mut self) -> &mut Findings<Rule> {
        &mut self.stream.log.findings
    }

    /// Returns sentences that say what was left out, and how the buffer was judged.
    pub fn notes(&self) -> &[String] {
        &self.stream.log.notes
    }

    /// Returns the number of frames so far, including those whose references are missing.
    pub fn frames(&self) -> u64 {
        self.stream.pictures.frame_count
    }

    /// Returns the records not yet taken, in coding order. They lag by up to a buffer's length.
    pub fn take_pictures(&mut self) -> Vec<PictureRecord> {
        self.stream.pictures.take_records()
    }
}
