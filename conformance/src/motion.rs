//! Random predictions that are legal where they stand.

use macroblock::mpeg2::check::vector_outside;
use macroblock::mpeg2::syntax::{FORWARD, Motion, PictureCoding, Place, Prediction, Vector};

use crate::{Dice, Picture};

pub fn prediction(picture: &Picture, place: Place, directions: u8, dice: &mut Dice) -> Motion {
    let coding = &picture.coding;
    loop {
        let prediction = match dice.below(2) {
            _ if coding.frame_pred_frame_dct => Prediction::Frame,
            _ if picture.dual_prime && dice.flip() => Prediction::DualPrime,
            0 => Prediction::Field,
            _ if coding.is_frame() => Prediction::Frame,
            _ => Prediction::Halves,
        };
        let motion =
            vectors(picture, place, Motion { directions, prediction, ..Motion::default() }, dice);
        // Only the vectors that dual prime derives can be outside.
        if vector_outside(coding, place, &motion).is_none() {
            return motion;
        }
    }
}

/// Returns an intra macroblock's concealment vector.
pub fn concealment(picture: &Picture, place: Place, dice: &mut Dice) -> Motion {
    let motion = vectors(picture, place, picture.coding.still_motion(1 << FORWARD), dice);
    Motion { directions: 0, ..motion }
}

fn vectors(picture: &Picture, place: Place, mut motion: Motion, dice: &mut Dice) -> Motion {
    let coding = &picture.coding;
    let prediction = motion.prediction;
    for direction in 0..2 {
        for part in 0..coding.vector_count(prediction) * usize::from(motion.uses(direction)) {
            motion.vectors[direction][part] =
                vector(coding, place, prediction, direction, part, dice);
            motion.fields[direction][part] = match (prediction, coding.structure.parity()) {
                (Prediction::Frame | Prediction::DualPrime, _) => 0,
                (_, Some(own)) if picture.first_field_only => 1 - own as u8,
                _ => dice.flip().into(),
            };
        }
    }
    if prediction == Prediction::DualPrime {
        motion.vectors[FORWARD][1] = Vector::new(dice.within(-1..=1), dice.within(-1..=1));
    }
    motion
}

/// Returns a vector within the picture and the f_code's range, and often at the end of one of them.
fn vector(
    coding: &PictureCoding,
    place: Place,
    prediction: Prediction,
    direction: usize,
    part: usize,
    dice: &mut Dice,
) -> Vector {
    // Dual prime's own vector has the room of any field vector.
    let probed = if prediction == Prediction::DualPrime { Prediction::Field } else { prediction };
    let mut probe = Motion { prediction: probed, ..Motion::default() };
    probe.vectors[FORWARD][part].x = i16::MAX;
    let room = vector_outside(coding, place, &probe).expect("no picture is so wide");
    let whole = u8::from(coding.full_pel[direction]);
    let mut component = |least: i16, most: i16, reach: i32| {
        let least = i32::from(least >> whole).max(-reach);
        let most = i32::from(most >> whole).min(reach - 1);
        let value = match dice.below(8) {
            0 => dice.pick(&[least, most]),
            1 => dice.within(-2..=2).clamp(least, most),
            _ => dice.within(least..=most),
        };
        value << whole
    };
    let [across, down] = coding.f_codes[direction].map(|f_code| 8 << f_code);
    let halved = u8::from(coding.is_frame() && prediction != Prediction::Frame);
    let x = component(room.least.x, room.most.x, across);
    Vector::new(x, component(room.least.y, room.most.y, down >> halved))
}
