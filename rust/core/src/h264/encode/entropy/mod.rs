//! Writes the encoder's decisions as bits: headers, macroblocks and their levels.

pub mod cavlc;
pub mod headers;
pub mod macroblock;
