//! Moving-object detection, from a camera's packets to the foreground regions of each picture.
//!
//! A [`Pipeline`] decodes. Its [`Analyser`] keeps the DC images, and passes each to the
//! [`Segmenter`]. While nothing moves, `sampling` lets both leave out most pictures.

mod analyser;
mod background;
mod block_statistics;
mod camera_shake;
mod dc_image;
mod evidence;
mod gate;
mod grid;
mod illumination;
mod interpolation;
mod lanes;
mod pipeline;
mod regions;
mod sampling;
mod scoring;
mod segmenter;
mod settling;
mod strip;
mod tuning;

pub use analyser::{Analyser, Masks, MotionMask, Outcome, Picture, Settings};
pub use block_statistics::{BlockVector, add_block_vectors, measure};
pub use dc_image::{Coding, DcImage};
pub use evidence::{CUE_NAMES, CUES, Weights};
pub use grid::Grid;
pub use pipeline::Pipeline;
pub use regions::{Region, regions_of};
pub use segmenter::{Foreground, Segmenter};
pub use tuning::Tuning;

#[cfg(test)]
mod tests;
