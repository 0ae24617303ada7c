//! The syntax of an H.264 stream: NAL units, levels and code tables.

pub mod cavlc_tables;
pub mod level;
pub mod nal;
