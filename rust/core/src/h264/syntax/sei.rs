//! Supplemental enhancement information: the framing of its messages (7.3.2.3), and the three
//! messages that timing and random access depend on (D.1).

use super::coder::{Coder, HeaderFault, HeaderResult, element, stop_bit_position};
use super::parameter_sets::ParameterSets;
use super::sps::Sps;
use super::vui::Hrd;
use crate::bits::BitWriter;

/// The values of `payloadType` (D.1.1).
pub mod payload_type {
    pub const BUFFERING_PERIOD: u32 = 0;
    pub const PIC_TIMING: u32 = 1;
    pub const FILLER_PAYLOAD: u32 = 3;
    pub const USER_DATA_REGISTERED: u32 = 4;
    pub const RECOVERY_POINT: u32 = 6;
}

/// One message, with its payload not yet read.
#[derive(Clone, Copy, Debug)]
pub struct SeiMessage<'a> {
    pub payload_type: u32,
    pub payload: &'a [u8],
}

impl<'a> SeiMessage<'a> {
    /// Returns the messages of a NAL unit. Nothing follows a fault.
    pub fn split(rbsp: &'a [u8]) -> impl Iterator<Item = HeaderResult<Self>> {
        let mut rest = &rbsp[..stop_bit_position(rbsp).div_ceil(8)];
        std::iter::from_fn(move || {
            (!rest.is_empty()).then(|| Self::take(&mut rest).inspect_err(|_| rest = &[]))
        })
    }

    fn take(rest: &mut &'a [u8]) -> HeaderResult<Self> {
        let payload_type = take_number(rest, "last_payload_type_byte")?;
        let size = take_number(rest, "last_payload_size_byte")?;
        let payload = rest.split_off(..size as usize);
        let payload = payload.ok_or(HeaderFault::Truncated { element: "sei_payload" })?;
        Ok(Self { payload_type, payload })
    }

    /// Appends the message to the payload of a NAL unit.
    pub fn write(self, bits: &mut BitWriter) {
        for number in [self.payload_type, self.payload.len() as u32] {
            for _ in 0..number / 255 {
                bits.put(255, 8);
            }
            bits.put(number % 255, 8);
        }
        for &byte in self.payload {
            bits.put(byte.into(), 8);
        }
    }
}

/// Reads a sum of bytes, which goes on for as long as they are 255.
fn take_number(rest: &mut &[u8], element: &'static str) -> HeaderResult<u32> {
    let mut sum = 0u32;
    loop {
        let byte = *rest.split_off_first().ok_or(HeaderFault::Truncated { element })?;
        sum = sum.saturating_add(byte.into());
        if byte != 255 {
            return Ok(sum);
        }
    }
}

/// The buffering period message (D.2.2). Each list has an entry for each schedule of its HRD.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BufferingPeriod {
    pub seq_parameter_set_id: u32,
    pub nal_delays: Vec<InitialDelay>,
    pub vcl_delays: Vec<InitialDelay>,
}

/// Both values count ticks of a 90 kHz clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InitialDelay {
    pub initial_cpb_removal_delay: u32,
    pub initial_cpb_removal_delay_offset: u32,
}

impl BufferingPeriod {
    pub fn code(&mut self, coder: &mut Coder<'_>, sets: &ParameterSets) -> HeaderResult {
        element!(coder.ue(self.seq_parameter_set_id, 31));
        let Some(vui) = &sets.sps(self.seq_parameter_set_id)?.vui else { return Ok(()) };
        if let Some(hrd) = &vui.nal_hrd {
            code_initial_delays(coder, &mut self.nal_delays, hrd)?;
        }
        if let Some(hrd) = &vui.vcl_hrd {
            code_initial_delays(coder, &mut self.vcl_delays, hrd)?;
        }
        Ok(())
    }
}

fn code_initial_delays(
    coder: &mut Coder<'_>,
    delays: &mut Vec<InitialDelay>,
    hrd: &Hrd,
) -> HeaderResult {
    let length = hrd.initial_cpb_removal_delay_length_minus1 + 1;
    delays.resize(hrd.schedules.len(), InitialDelay::default());
    for delay in delays {
        element!(coder.u(delay.initial_cpb_removal_delay, length));
        element!(coder.u(delay.initial_cpb_removal_delay_offset, length));
    }
    Ok(())
}

/// The start of the picture timing message (D.2.3). The clock timestamps after it are not read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PictureTiming {
    pub cpb_removal_delay: u32,
    pub dpb_output_delay: u32,
    /// How the picture is shown, by Table D-1, if the VUI says that this is stated.
    pub pic_struct: Option<u32>,
}

impl PictureTiming {
    /// `sps` is the set that the picture's slices activate, so the message is read after them.
    pub fn code(&mut self, coder: &mut Coder<'_>, sps: &Sps) -> HeaderResult {
        let Some(vui) = &sps.vui else { return Ok(()) };
        if let Some(hrd) = vui.hrd() {
            element!(coder.u(self.cpb_removal_delay, hrd.cpb_removal_delay_length_minus1 + 1));
            element!(coder.u(self.dpb_output_delay, hrd.dpb_output_delay_length_minus1 + 1));
        }
        if vui.pic_struct_present_flag {
            let pic_struct = self.pic_struct.get_or_insert_default();
            coder.u("pic_struct", pic_struct, 4)?;
            coder.require("pic_struct", (*pic_struct).into(), 0..=8)?;
            if !coder.is_reading() {
                // Table D-1 gives NumClockTS. Each clock_timestamp_flag is written as 0.
                let count = [1, 1, 1, 2, 2, 3, 3, 2, 3].get(*pic_struct as usize);
                coder.u("clock_timestamp_flag", &mut 0, count.copied().unwrap_or(0))?;
            }
        }
        Ok(())
    }
}

/// The recovery point message (D.2.8), which marks a picture at which decoding can start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecoveryPoint {
    pub recovery_frame_cnt: u32,
    pub exact_match_flag: bool,
    pub broken_link_flag: bool,
    pub changing_slice_group_idc: u32,
}

impl RecoveryPoint {
    pub fn code(&mut self, coder: &mut Coder<'_>) -> HeaderResult {
        element!(coder.ue(self.recovery_frame_cnt, u16::MAX.into()));
        element!(coder.flag(self.exact_match_flag));
        element!(coder.flag(self.broken_link_flag));
        element!(coder.u(self.changing_slice_group_idc, 2));
        Ok(())
    }
}
