//! Reading and writing bit streams, most significant bit first.

mod exp_golomb;
mod reader;
pub mod start_codes;
mod vlc;
mod writer;

pub use exp_golomb::SyntaxWriter;
pub use reader::BitReader;
pub use vlc::{Code, VlcTable};
pub use writer::{BitCounter, BitSink, BitWriter, Burst};
