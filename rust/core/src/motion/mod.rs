//! Motion searches, temporal activity and scene cuts.
//!
//! [`Search`] finds a whole-pixel vector for every block of a picture. Under it, a [`Probe`] scores
//! the positions of one block, and each of the [`methods`] says which positions to try; an encoder
//! may call those from its own macroblock loop.

mod activity;
mod cuts;
mod estimator;
mod field;
pub mod methods;
mod neighbours;
mod overlap;
mod patch;
mod probe;
pub(crate) mod quick;
mod range;
mod search;
mod subpixel;
#[cfg(test)]
mod tests;
mod vector;

pub use activity::{Activity, ActivityMap};
pub use cuts::CutDetector;
pub use estimator::{Estimate, Estimator, EstimatorSettings, temporal_activity};
pub use field::{Field, Grid, Match};
pub use methods::Method;
pub use probe::Probe;
pub use range::{Bounds, Range, adaptive_range};
pub use search::{Predictor, Search};
pub use subpixel::FineMatch;
pub use vector::Vector;

pub use crate::dsp::distortion::{AnyBlock, Block16, SearchBlock as Block};
