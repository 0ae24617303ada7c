//! Decides how to code frames: picture types, vectors, macroblock modes and quantised levels.

pub(super) mod adaptive;
pub(super) mod context;
pub(super) mod gop;
mod halfpel;
pub(super) mod history;
pub(super) mod lookahead;
pub(super) mod mode_decision;
pub(super) mod presets;
pub(super) mod quantiser;
mod residual;
pub(super) mod samples;
pub(super) mod search;
pub(super) mod still;
mod trellis;
