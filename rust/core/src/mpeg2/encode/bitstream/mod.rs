//! Writes the stream from the top down: packets, their headers, pictures and slices.

pub(super) mod packets;
mod pictures;
pub(super) mod sequence_header;
mod slices;
mod timeline;
