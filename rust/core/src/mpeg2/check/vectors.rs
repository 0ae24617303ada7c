//! Whether a macroblock's vectors stay inside the coded picture (7.6.3.8).

use std::fmt;

use crate::mpeg2::syntax::{Motion, PictureCoding, Place, Prediction, Vector};

/// A vector that leaves the picture, and the least and the greatest that would not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StrayVector {
    pub vector: Vector,
    pub least: Vector,
    pub most: Vector,
}

/// Returns the first vector of `motion`, sent or derived, that reads outside its reference.
///
/// Chroma vectors are halved towards zero, so they stay inside whenever luma does.
#[inline(always)]
pub fn vector_outside(
    coding: &PictureCoding,
    place: Place,
    motion: &Motion,
) -> Option<StrayVector> {
    // The room around the block in half samples, where a macroblock is 32 across.
    let (left, right) = (place.column as i32, (coding.columns - 1 - place.column) as i32);
    let above = place.row as i32;
    let below = (coding.rows - 1 - place.row) as i32;
    let stray = |vector: Vector, part: usize| {
        let (up, down) = match motion.prediction {
            Prediction::Halves => {
                (32 * above + 16 * part as i32, 32 * below + 16 - 16 * part as i32)
            }
            Prediction::Field | Prediction::DualPrime if coding.is_frame() => {
                (16 * above, 16 * below)
            }
            _ => (32 * above, 32 * below),
        };
        let inside = (-32 * left..=32 * right).contains(&vector.x.into())
            & (-up..=down).contains(&vector.y.into());
        (!inside).then(|| StrayVector {
            vector,
            least: Vector::new(-32 * left, -up),
            most: Vector::new(32 * right, down),
        })
    };
    // Vectors that the prediction does not use are zero, and so inside.
    let [forward, backward] = motion.vectors;
    match motion.prediction {
        Prediction::Frame => stray(forward[0], 0).or(stray(backward[0], 0)),
        Prediction::Field | Prediction::Halves => stray(forward[0], 0)
            .or(stray(forward[1], 1))
            .or(stray(backward[0], 0))
            .or(stray(backward[1], 1)),
        Prediction::DualPrime => {
            let mut parities =
                (0..2).filter(|&parity| coding.structure.parity() != Some(1 - parity));
            let derived = |parity| stray(into_other_field(coding, forward, parity), 0);
            stray(forward[0], 0).or_else(|| parities.find_map(derived))
        }
    }
}

/// Returns the vector that dual prime derives for the field of `parity` (7.6.3.6).
fn into_other_field(
    coding: &PictureCoding,
    [sent, correction]: [Vector; 2],
    parity: usize,
) -> Vector {
    let is_second = coding.is_frame() && parity == usize::from(coding.top_field_first);
    let fields_away = if is_second { 3 } else { 1 };
    let scaled = |value: i16| (i32::from(value) * fields_away + i32::from(value.signum())) / 2;
    let shift = if parity == 0 { -1 } else { 1 };
    Vector::new(
        scaled(sent.x) + i32::from(correction.x),
        scaled(sent.y) + i32::from(correction.y) + shift,
    )
}

/// Shows a vector in samples.
pub(super) struct InSamples(pub Vector);

impl fmt::Display for InSamples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", f32::from(self.0.x) / 2.0, f32::from(self.0.y) / 2.0)
    }
}
