//! The per-block loops of moving-object detection: from macroblock maps to foreground regions.

mod background;
mod block_statistics;
mod camera_shake;
mod dc_image;
mod grid;
mod illumination;
mod interpolation;
mod lanes;
mod motion_evidence;
mod regions;
mod segmenter;
mod tuning;

pub use block_statistics::{BlockVector, add_block_vectors, measure};
pub use dc_image::{Coding, DcImage};
pub use grid::Grid;
pub use regions::{Region, regions_of};
pub use segmenter::{Foreground, Segmenter};

#[cfg(test)]
mod tests;
