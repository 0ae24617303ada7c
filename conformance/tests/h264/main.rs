//! The H.264 checker, on small streams that are written here with the header types.

mod buffer_rules;
mod damage;
mod header_rules;
mod picture_rules;
mod plain;
mod records;
mod rules;
mod slice_rules;
