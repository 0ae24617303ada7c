//! Describes a decoded frame together with its MPEG-1/2 sequence headers.

use std::sync::Arc;

use crate::mpeg2::syntax::Sequence;
use crate::stream::{self, PictureType};

/// Describes one decoded frame. It is a [`stream::FrameInfo`], whose fields it shares, with the
/// sequence's own headers.
#[derive(Clone, Debug)]
pub struct FrameInfo {
    pub sequence: Arc<Sequence>,
    pub picture_type: PictureType,
    pub time: f64,
    pub duration: f64,
    pub damage: Option<Arc<str>>,
    pub interlaced: bool,
    pub top_field_first: bool,
    pub field_pictures: bool,
    pub offset: u64,
    pub size: u64,
    pub reference_distances: (u32, u32),
}

impl From<FrameInfo> for stream::FrameInfo {
    fn from(info: FrameInfo) -> Self {
        Self {
            sequence: Arc::new(info.sequence.as_ref().into()),
            picture_type: info.picture_type,
            key: matches!(info.picture_type, PictureType::I | PictureType::D),
            time: info.time,
            duration: info.duration,
            damage: info.damage,
            interlaced: info.interlaced,
            top_field_first: info.top_field_first,
            field_pictures: info.field_pictures,
            offset: info.offset,
            size: info.size,
            reference_distances: info.reference_distances,
        }
    }
}
