//! Writes the encoder's decisions as bits: headers, macroblocks and their levels.

mod cabac;
mod cabac_engine;
pub mod cavlc;
pub mod cavlc_levels;
pub mod headers;
pub mod slice_writer;
