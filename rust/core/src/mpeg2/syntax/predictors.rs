use super::{FORWARD, MacroblockType, Motion, PictureCoding, Vector};
use crate::PictureType;

/// What one macroblock hands to the next in a slice (7.2.1, 7.6.3.4). Reader and writer share it.
#[derive(Clone, Copy, Debug)]
pub struct Predictors {
    pub dc: [i32; 3],
    /// The vectors by direction, and then by part. They are as sent, so MPEG-1's full_pel vectors
    /// are in whole samples.
    pub vectors: [[Vector; 2]; 2],
    /// The last macroblock's directions, which a skipped one in a B picture repeats.
    pub directions: u8,
    pub quantiser_code: u8,
}

impl Predictors {
    #[inline(always)]
    pub fn new(coding: &PictureCoding, quantiser_code: u8) -> Self {
        Self {
            dc: Self::middle_dc(coding),
            vectors: Default::default(),
            directions: 0,
            quantiser_code,
        }
    }

    #[inline(always)]
    fn middle_dc(coding: &PictureCoding) -> [i32; 3] {
        [128 << coding.intra_dc_precision; 3]
    }

    /// Makes the resets that follow from a macroblock's type.
    #[inline(always)]
    pub fn enter(&mut self, coding: &PictureCoding, kind: MacroblockType) {
        let intra = kind.has(MacroblockType::INTRA);
        if !intra {
            self.dc = Self::middle_dc(coding);
        }
        self.directions = kind.directions();
        if self.directions == 0 && !(intra && coding.concealment_motion_vectors) {
            self.vectors = Default::default();
        }
    }

    /// Makes the resets that follow from a skipped macroblock.
    #[inline(always)]
    pub fn skip(&mut self, coding: &PictureCoding) {
        self.dc = Self::middle_dc(coding);
        if coding.picture_type == PictureType::P {
            self.vectors = Default::default();
        }
    }

    /// Returns how the next macroblock is predicted if it is skipped (7.6.6); `None` if it cannot
    /// be.
    #[inline(always)]
    pub fn skipped_motion(&self, coding: &PictureCoding) -> Option<Motion> {
        if coding.picture_type == PictureType::P {
            return Some(coding.still_motion(1 << FORWARD));
        }
        let mut motion = coding.still_motion(self.directions);
        for direction in 0..2 {
            if motion.uses(direction) {
                let (Vector { x, y }, shift) =
                    (self.vectors[direction][0], u8::from(coding.full_pel[direction]));
                motion.vectors[direction][0] = Vector { x: x << shift, y: y << shift };
            }
        }
        (self.directions != 0).then_some(motion)
    }
}
