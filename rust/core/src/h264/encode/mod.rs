//! The H.264 encoder, for Constrained Baseline and High. Clauses and tables are those of ITU-T H.264.
//!
//! A picture is one slice. [`Encoder`] picks its type, and `rate` its QP. `slice` shares its rows
//! among threads. In each `row`, `analysis` decides a macroblock and `entropy` writes it.

mod analysis;
mod deblock;
mod encoder;
mod entropy;
mod inter_prediction;
mod intra_prediction;
mod macroblock;
mod neighbours;
mod picture;
mod quantiser;
mod rate;
mod row;
mod settings;
mod slice;
#[cfg(test)]
mod tests;
mod vectors;
mod wavefront;

pub use encoder::{Encoder, Seeds, Statistics};
pub use settings::{Options, Profile, Reuse, Settings};
