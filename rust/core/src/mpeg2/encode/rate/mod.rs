//! Rate control, and the model of the decoder's buffer that bounds it.

pub(super) mod control;
mod vbv;
