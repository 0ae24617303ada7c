//! The limits of each profile and level (tables 8-5 and 8-8 to 8-14).
//!
//! The High levels have the 1152 lines of the first edition, which later ones cut to 1088.

use super::Structure;
use crate::picture::Chroma;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level {
    /// The value of profile_and_level_indication.
    pub code: u8,
    pub width: usize,
    pub height: usize,
    pub frames_per_second: u32,
    /// The luma samples of whole macroblocks in a second. The High profile's figure is for 4:2:0.
    pub sample_rate: u64,
    /// The rate is in bits a second, and the buffer's size is in bits.
    pub bit_rate: u64,
    pub buffer_size: u64,
    /// The largest horizontal and vertical f_code of a frame picture.
    pub f_codes: [u8; 2],
    /// The largest intra_dc_precision.
    pub dc_precision: u8,
}

impl Level {
    /// Returns the level with this code, or `None` for a reserved code or a scalable profile's.
    pub fn with_code(code: u8) -> Option<Self> {
        let profiles = [&MAIN_PROFILE[..], &SIMPLE_PROFILE, &HIGH_PROFILE, &PROFILE_422];
        profiles.into_iter().flatten().copied().find(|level| level.code == code)
    }

    pub fn allows_422(self) -> bool {
        !matches!(self.code >> 4, 4 | 5)
    }

    pub fn allows_scalability(self) -> bool {
        self.code >> 4 == 1
    }

    pub fn allows_b_pictures(self) -> bool {
        self.code >> 4 != 5
    }

    pub fn sample_rate_for(self, chroma: Chroma) -> u64 {
        let is_lowered = self.code >> 4 == 1 && chroma == Chroma::Yuv422;
        if is_lowered { self.sample_rate / 4 * 3 } else { self.sample_rate }
    }

    /// Returns the largest f_codes of a picture. A field's vectors reach half as many lines.
    pub fn f_codes_for(self, structure: Structure) -> [u8; 2] {
        [self.f_codes[0], self.f_codes[1] - u8::from(structure != Structure::Frame)]
    }
}

const fn level(code: u8, size: (usize, usize), rates: (u32, u64, u64), buffer_size: u64) -> Level {
    let f_codes = match size.0 {
        352 => [7, 4],
        720 => [8, 5],
        _ => [9, 5],
    };
    let dc_precision = if matches!(code >> 4, 4 | 5) { 2 } else { 3 };
    let ((width, height), (frames_per_second, sample_rate, bit_rate)) = (size, rates);
    Level {
        code,
        width,
        height,
        frames_per_second,
        sample_rate,
        bit_rate,
        buffer_size,
        f_codes,
        dc_precision,
    }
}

/// The levels of each profile are listed from the lowest.
pub const MAIN_PROFILE: [Level; 5] = [
    level(0x4A, (352, 288), (30, 3_041_280, 4_000_000), 475_136),
    level(0x48, (720, 576), (30, 10_368_000, 15_000_000), 1_835_008),
    level(0x46, (1440, 1152), (60, 47_001_600, 60_000_000), 7_340_032),
    level(0x44, (1920, 1152), (60, 62_668_800, 80_000_000), 9_781_248),
    level(0x42, (1920, 1088), (60, 125_337_600, 80_000_000), 9_781_248),
];

pub const SIMPLE_PROFILE: [Level; 1] = [Level { code: 0x58, ..MAIN_PROFILE[1] }];

pub const HIGH_PROFILE: [Level; 3] = [
    level(0x18, (720, 576), (30, 14_745_600, 20_000_000), 2_441_216),
    level(0x16, (1440, 1152), (60, 62_668_800, 80_000_000), 9_781_248),
    level(0x14, (1920, 1152), (60, 83_558_400, 100_000_000), 12_222_464),
];

pub const PROFILE_422: [Level; 2] = [
    level(0x85, (720, 608), (30, 11_059_200, 50_000_000), 9_437_184),
    level(0x82, (1920, 1088), (60, 62_668_800, 300_000_000), 47_185_920),
];
