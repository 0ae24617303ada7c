//! What a sequence parameter set means for the frames that are shown.

use super::sps::{MAX_DPB_FRAMES, Sps, VisibleArea};
use super::vui::{AspectRatio, SignalType, Timing};
use crate::picture::{Chroma, Colour, FrameFormat, Ratio};
use crate::stream::{Codec, SequenceInfo};

/// The rate of a stream that states none.
const DEFAULT_FRAME_RATE: Ratio = Ratio(25, 1);
/// Some encoders state the rate of their clock, such as 90 kHz. No level allows more than this.
pub const MAX_FRAME_RATE: f64 = 300.0;

/// Returns the part of a frame that is shown. Cropping that leaves nothing is ignored.
pub fn visible_area(sps: &Sps) -> VisibleArea {
    let (width, height) = (16 * sps.width_in_mbs(), 16 * sps.height_in_mbs());
    sps.visible_area().unwrap_or(VisibleArea { left: 0, top: 0, width, height })
}

/// Returns how many frames can precede a frame in coding order, and follow it in display order.
pub fn stated_depth(sps: &Sps) -> u32 {
    match sps.vui.as_ref().and_then(|vui| vui.restriction) {
        _ if sps.pic_order_cnt_type == 2 => 0,
        Some(restriction) => restriction.max_num_reorder_frames.min(MAX_DPB_FRAMES),
        None if sps.is_intra_profile() => 0,
        // A stream whose level is too low for its references is still put in order.
        None => sps.max_dpb_frames().max(sps.max_num_ref_frames).max(2),
    }
}

/// Describes a sequence in the terms of every codec, which have no name for 4:4:4.
pub fn describe_sequence(sps: &Sps) -> SequenceInfo {
    let vui = sps.vui.clone().unwrap_or_default();
    let VisibleArea { width, height, .. } = visible_area(sps);
    let stated_rate =
        vui.timing.and_then(Timing::frame_rate).filter(|rate| rate.value() <= MAX_FRAME_RATE);
    // The last schedule has the highest rate (E.2.2).
    let schedule = vui.hrd().and_then(|hrd| Some((hrd, hrd.schedules.last()?)));
    let chroma = if sps.chroma_format_idc < 2 { Chroma::Yuv420 } else { Chroma::Yuv422 };
    SequenceInfo {
        codec: Codec::H264,
        format: FrameFormat { width, height, chroma },
        frame_rate: stated_rate.unwrap_or(DEFAULT_FRAME_RATE),
        states_frame_rate: stated_rate.is_some(),
        sample_aspect: vui.aspect_ratio.and_then(AspectRatio::ratio).unwrap_or(Ratio(1, 1)),
        colour: vui.signal_type.map_or(Colour::UNSPECIFIED, SignalType::colour),
        full_range: vui.signal_type.is_some_and(|signal| signal.video_full_range_flag),
        progressive: sps.frame_mbs_only_flag,
        low_delay: stated_depth(sps) == 0,
        profile: sps.profile_name(),
        level: sps.level().map(|level| level.name),
        bit_rate: schedule.map_or(0, |(hrd, schedule)| hrd.bit_rate(schedule)),
        buffer_size: schedule.map_or(0, |(hrd, schedule)| hrd.cpb_size(schedule)),
    }
}
