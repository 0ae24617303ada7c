//! Decides how each macroblock is coded: its prediction, its vectors and its levels.

pub mod adaptive;
pub mod context;
pub mod inter;
pub mod intra;
mod intra_4x4;
mod intra_8x8;
mod levels;
mod motion_search;
mod residual;
pub mod reuse;
pub mod tuning;
