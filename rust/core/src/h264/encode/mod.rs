//! The H.264 Constrained Baseline encoder. Clauses and tables are those of ITU-T H.264.
//!
//! A picture is one slice at one QP. [`Encoder`] picks its type and QP, `slice` shares its rows
//! among threads, and `row` has `intra` and `inter` choose each macroblock, which `syntax` writes.

mod deblock;
mod encoder;
mod entropy;
mod inter;
mod intra;
mod macroblock;
mod neighbours;
mod picture;
mod rate;
mod residual;
mod row;
mod settings;
mod slice;
#[cfg(test)]
mod tests;
mod tuning;

pub use encoder::{Encoder, Seeds, Statistics};
pub use settings::{Reuse, Settings};
