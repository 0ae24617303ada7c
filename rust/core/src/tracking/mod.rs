//! The per-pixel work of following an object's outline, on small windows of a picture.
//!
//! The loops are plain Rust, which the compiler vectorises for each tier. Sums keep a fixed order,
//! and nothing but arithmetic is used, so every tier gives the same bits.

mod affine;
mod colour;
mod compare;
mod field;
mod image;
mod layer;
mod regions;
mod smooth;
#[cfg(test)]
mod tests;
mod window;

pub use colour::{COLOUR_BINS, VoteParameters, colour_histogram, colour_look_up, vote};
pub use compare::{mismatch, template_costs};
pub use field::{Field, warp};
pub use image::{Image, ImageView};
pub use layer::{LayerMotion, LayerSearch, layer_motion};
pub use regions::{components, watershed};
pub use smooth::{Smoothing, box_mean, smooth_within_edges};
pub use window::{Area, enlarge, window};
