//! What a sequence header and its extensions mean (6.3.3 to 6.3.6).

use super::{DisplayExtension, Header, SequenceExtension, SequenceHeader};
use crate::bits::BitWriter;
use crate::picture::{Chroma, Colour, FrameFormat, Ratio};
use crate::stream::{Codec, SequenceInfo};

/// The rates of frame_rate_code 1 to 8 (table 6-4).
pub const FRAME_RATES: [Ratio; 8] = [
    Ratio(24000, 1001),
    Ratio(24, 1),
    Ratio(25, 1),
    Ratio(30000, 1001),
    Ratio(30, 1),
    Ratio(50, 1),
    Ratio(60000, 1001),
    Ratio(60, 1),
];

/// A sample's height over its width, in ten-thousandths, for MPEG-1's pel_aspect_ratio 1 to 14.
const MPEG1_SAMPLE_HEIGHTS: [u32; 14] =
    [10000, 6735, 7031, 7615, 8055, 8437, 8935, 9157, 9815, 10255, 10695, 10950, 11575, 12015];

/// An MPEG-1 sequence has no extension.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sequence {
    pub header: SequenceHeader,
    pub extension: Option<SequenceExtension>,
    pub display: Option<DisplayExtension>,
}

impl Sequence {
    /// The shapes of aspect_ratio_information 2 to 4 (table 6-3).
    pub const DISPLAY_ASPECTS: [Ratio; 3] = [Ratio(4, 3), Ratio(16, 9), Ratio(221, 100)];

    pub fn write(&self, out: &mut BitWriter) {
        self.header.write(out);
        self.extension.iter().for_each(|extension| extension.write(out));
        self.display.iter().for_each(|display| display.write(out));
    }

    pub fn is_mpeg1(&self) -> bool {
        self.extension.is_none()
    }

    /// Returns a field of the extension, or what MPEG-1 implies.
    fn extended<T>(&self, implied: T, field: impl FnOnce(&SequenceExtension) -> T) -> T {
        self.extension.as_ref().map_or(implied, field)
    }

    /// Returns the frames' size and sampling. A chroma format other than 4:2:2 reads as 4:2:0.
    pub fn format(&self) -> FrameFormat {
        let size = |high: u8, low: u16| usize::from(high) << 12 | usize::from(low);
        FrameFormat {
            width: size(self.extended(0, |e| e.horizontal_size), self.header.horizontal_size),
            height: size(self.extended(0, |e| e.vertical_size), self.header.vertical_size),
            chroma: if self.extended(1, |e| e.chroma_format) == 2 {
                Chroma::Yuv422
            } else {
                Chroma::Yuv420
            },
        }
    }

    /// Returns the columns and rows of macroblocks in a frame.
    pub fn grid(&self) -> (usize, usize) {
        let FrameFormat { width, height, .. } = self.format();
        let rows = if self.progressive() { height.div_ceil(16) } else { 2 * height.div_ceil(32) };
        (width.div_ceil(16), rows)
    }

    pub fn progressive(&self) -> bool {
        self.extended(true, |extension| extension.progressive_sequence)
    }

    pub fn low_delay(&self) -> bool {
        self.extended(false, |extension| extension.low_delay)
    }

    /// Codes 9 to 13 are reserved, but old encoders used them; any other reads as 25.
    pub fn frame_rate(&self) -> Ratio {
        let Ratio(frames, seconds) = match self.header.frame_rate_code {
            code @ 1..=8 => FRAME_RATES[usize::from(code) - 1],
            code @ 9..=13 => Ratio([15, 5, 10, 12, 15][usize::from(code) - 9], 1),
            _ => Ratio(25, 1),
        };
        let (n, d) = self.extended((0, 0), |e| (e.frame_rate_n, e.frame_rate_d));
        Ratio(frames * (u32::from(n) + 1), seconds * (u32::from(d) + 1)).reduced()
    }

    /// Returns the bit rate or its upper bound, in bits a second.
    pub fn bit_rate(&self) -> u64 {
        400 * (u64::from(self.extended(0, |e| e.bit_rate)) << 18 | u64::from(self.header.bit_rate))
    }

    /// Returns the size of the decoder's buffer in bits.
    pub fn buffer_size(&self) -> u64 {
        let high = u64::from(self.extended(0, |extension| extension.vbv_buffer_size));
        16384 * (high << 10 | u64::from(self.header.vbv_buffer_size))
    }

    pub fn colour(&self) -> Colour {
        self.display.as_ref().and_then(|display| display.colour).unwrap_or(Colour::UNSPECIFIED)
    }

    /// Returns a sample's width over its height; square if the code is reserved.
    pub fn sample_aspect(&self) -> Ratio {
        let code = usize::from(self.header.aspect_ratio_code);
        if self.is_mpeg1() {
            let height = MPEG1_SAMPLE_HEIGHTS.get(code.wrapping_sub(1)).unwrap_or(&10000);
            return Ratio(10000, *height).reduced();
        }
        let Some(&Ratio(wide, high)) = Self::DISPLAY_ASPECTS.get(code.wrapping_sub(2)) else {
            return Ratio(1, 1);
        };
        let (width, height) = (self.format().width as u32, self.format().height as u32);
        let of_size = |width: u32, height: u32| Ratio(wide * height, high * width).reduced();
        // The ratio is meant for the display size, but many streams give a pan-and-scan window
        // there. So, like players, believe that size only if the frame then has a usual shape.
        let is_usual = |&Ratio(x, y): &Ratio| {
            let (across, down) =
                (u64::from(x) * u64::from(width), u64::from(y) * u64::from(height));
            down > 0 && (3 * across == 4 * down || 9 * across == 16 * down)
        };
        let display = self.display.as_ref();
        let by_display = display.map(|d| of_size(d.horizontal_size.into(), d.vertical_size.into()));
        by_display.filter(is_usual).unwrap_or_else(|| of_size(width, height))
    }

    /// Returns the names of tables 8-2 to 8-4; `None` for MPEG-1 or a reserved value.
    pub fn profile_and_level(&self) -> Option<(&'static str, &'static str)> {
        let code = self.extension.as_ref()?.profile_and_level;
        let profile = match code >> 4 {
            1 => "High",
            2 => "Spatially scalable",
            3 => "SNR scalable",
            4 => "Main",
            5 => "Simple",
            _ if code == 0x85 => return Some(("4:2:2", "Main")),
            _ if code == 0x82 => return Some(("4:2:2", "High")),
            _ => return None,
        };
        let level = match code & 15 {
            2 => "HighP",
            4 => "High",
            6 => "High 1440",
            8 => "Main",
            10 => "Low",
            _ => return None,
        };
        Some((profile, level))
    }
}

impl From<&Sequence> for SequenceInfo {
    fn from(sequence: &Sequence) -> Self {
        let (profile, level) = sequence.profile_and_level().unzip();
        Self {
            codec: if sequence.is_mpeg1() { Codec::Mpeg1 } else { Codec::Mpeg2 },
            format: sequence.format(),
            frame_rate: sequence.frame_rate(),
            sample_aspect: sequence.sample_aspect(),
            colour: sequence.colour(),
            full_range: false,
            progressive: sequence.progressive(),
            states_frame_rate: true,
            low_delay: sequence.low_delay(),
            profile,
            level,
            bit_rate: sequence.bit_rate(),
            buffer_size: sequence.buffer_size(),
        }
    }
}
