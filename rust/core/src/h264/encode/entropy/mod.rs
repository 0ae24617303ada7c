//! Writes the encoder's decisions as bits.

pub mod cavlc;
pub mod headers;
pub mod macroblock;
mod sink;

pub use sink::Sink;
