//! Rate control, and the model of the decoder's buffer that bounds it.

pub(super) mod control;
pub(super) mod two_pass;
mod vbv;

const FINEST_SCALE: f64 = 1.0;
/// Past the coarsest quantiser, a higher scale drops coefficients and vectors.
pub(super) const HIGHEST_SCALE: f32 = 600.0;
