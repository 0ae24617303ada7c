//! The levels of Annex A.

use crate::picture::Ratio;
use crate::{Error, Result};

/// One row of Table A-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// Ten times the level's number, or [`Self::IDC_1B`].
    pub idc: u8,
    pub name: &'static str,
    /// `MaxMBPS`, in macroblocks a second.
    pub max_mbps: u64,
    /// `MaxFS`, in macroblocks.
    pub max_frame_size: u64,
    pub max_dpb_mbs: u64,
    /// `MaxBR`, in units of 1000 bits a second for the VCL of the first three profiles.
    pub max_bit_rate: u64,
    /// `MaxCPB`, in the same units of bits.
    pub max_cpb_size: u64,
    /// `MaxVmvR`: vertical vectors are shorter than this many luma samples.
    pub vertical_range: u16,
    /// `MinCR`.
    pub min_compression: u64,
    /// `MaxMvsPer2Mb`.
    pub max_vectors_per_pair: Option<u32>,
}

const fn level(
    idc: u8,
    name: &'static str,
    [max_mbps, max_frame_size, max_dpb_mbs, max_bit_rate, max_cpb_size]: [u64; 5],
    vertical_range: u16,
    min_compression: u64,
    max_vectors_per_pair: Option<u32>,
) -> Level {
    Level {
        idc,
        name,
        max_mbps,
        max_frame_size,
        max_dpb_mbs,
        max_bit_rate,
        max_cpb_size,
        vertical_range,
        min_compression,
        max_vectors_per_pair,
    }
}

/// Table A-1.
pub const LEVELS: [Level; 20] = [
    level(10, "1", [1_485, 99, 396, 64, 175], 64, 2, None),
    level(9, "1b", [1_485, 99, 396, 128, 350], 64, 2, None),
    level(11, "1.1", [3_000, 396, 900, 192, 500], 128, 2, None),
    level(12, "1.2", [6_000, 396, 2_376, 384, 1_000], 128, 2, None),
    level(13, "1.3", [11_880, 396, 2_376, 768, 2_000], 128, 2, None),
    level(20, "2", [11_880, 396, 2_376, 2_000, 2_000], 128, 2, None),
    level(21, "2.1", [19_800, 792, 4_752, 4_000, 4_000], 256, 2, None),
    level(22, "2.2", [20_250, 1_620, 8_100, 4_000, 4_000], 256, 2, None),
    level(30, "3", [40_500, 1_620, 8_100, 10_000, 10_000], 256, 2, Some(32)),
    level(31, "3.1", [108_000, 3_600, 18_000, 14_000, 14_000], 512, 4, Some(16)),
    level(32, "3.2", [216_000, 5_120, 20_480, 20_000, 20_000], 512, 4, Some(16)),
    level(40, "4", [245_760, 8_192, 32_768, 20_000, 25_000], 512, 4, Some(16)),
    level(41, "4.1", [245_760, 8_192, 32_768, 50_000, 62_500], 512, 2, Some(16)),
    level(42, "4.2", [522_240, 8_704, 34_816, 50_000, 62_500], 512, 2, Some(16)),
    level(50, "5", [589_824, 22_080, 110_400, 135_000, 135_000], 512, 2, Some(16)),
    level(51, "5.1", [983_040, 36_864, 184_320, 240_000, 240_000], 512, 2, Some(16)),
    level(52, "5.2", [2_073_600, 36_864, 184_320, 240_000, 240_000], 512, 2, Some(16)),
    level(60, "6", [4_177_920, 139_264, 696_320, 240_000, 240_000], 8_192, 2, Some(16)),
    level(61, "6.1", [8_355_840, 139_264, 696_320, 480_000, 480_000], 8_192, 2, Some(16)),
    level(62, "6.2", [16_711_680, 139_264, 696_320, 800_000, 800_000], 8_192, 2, Some(16)),
];

impl Level {
    /// The `level_idc` of level 1b in the High profiles.
    pub const IDC_1B: u32 = 9;

    pub fn from_idc(idc: u32) -> Option<Self> {
        LEVELS.into_iter().find(|level| u32::from(level.idc) == idc)
    }

    /// Returns the lowest level, other than 1b, for a grid of macroblocks. A bit rate or a buffer
    /// of 0 asks for nothing.
    pub fn lowest(
        grid: (usize, usize),
        frame_rate: Ratio,
        bitrate: u64,
        buffer: u64,
    ) -> Result<Self> {
        let (size, side) = ((grid.0 * grid.1) as u64, grid.0.max(grid.1) as u64);
        let (frames, seconds) = (u64::from(frame_rate.0), u64::from(frame_rate.1));
        let holds = |level: &Self| {
            u32::from(level.idc) != Self::IDC_1B
                && size <= level.max_frame_size
                && side * side <= 8 * level.max_frame_size
                && size * frames <= level.max_mbps * seconds
                && frames <= level.max_frame_rate() * seconds
                && bitrate <= 1000 * level.max_bit_rate
                && buffer <= 1000 * level.max_cpb_size
        };
        LEVELS.into_iter().find(holds).ok_or_else(|| {
            Error::Limit(format!(
                "no level of H.264 holds {}x{} macroblocks at {frame_rate} frames a second; the \
                 highest has 139264 in a frame, 1055 on a side, and 16711680 and 300 frames in a \
                 second",
                grid.0, grid.1
            ))
        })
    }

    /// Returns the inverse of fR, the shortest time between two frames (A.3.1, item a).
    pub fn max_frame_rate(self) -> u64 {
        if self.idc < 60 { 172 } else { 300 }
    }

    /// Returns the most bits in a picture of so many macroblocks (A.3.1, items c and d).
    pub fn largest_picture(self, macroblocks: usize, frame_rate: Ratio, first: bool) -> f64 {
        let allowance = match first {
            true => (macroblocks as u64).max(self.max_mbps / self.max_frame_rate()) as f64,
            false => self.max_mbps as f64 / frame_rate.value(),
        };
        8.0 * 384.0 * allowance / self.min_compression as f64
    }
}
