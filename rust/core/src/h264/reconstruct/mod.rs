//! Turns macroblock records into samples: prediction, residual and deblocking (8.3 to 8.7).

mod deblock;
mod inter;
mod intra_blocks;
pub mod intra_prediction;
mod picture;
mod residual;
pub mod scaling;
mod still;
pub mod strengths;
mod target;
pub mod thresholds;
mod weights;

pub use inter::ReferenceTable;
pub use picture::{PictureReconstructor, ReconstructionBuffers};
pub use target::Target;
