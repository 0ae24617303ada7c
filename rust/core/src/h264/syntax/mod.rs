//! The syntax of an H.264 stream: headers that read and write, and the parser of slice data.

pub mod cabac_tables;
pub mod cavlc_tables;
pub mod coder;
pub mod description;
pub mod level;
pub mod macroblock;
pub mod nal;
pub mod parameter_sets;
pub mod picture;
pub mod pps;
pub mod scaling;
pub mod scans;
pub mod sei;
pub mod slice_data;
pub mod slice_header;
pub mod sps;
pub mod support;
#[cfg(test)]
mod tests;
pub mod vui;
