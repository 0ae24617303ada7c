//! Reads motion vectors (7.6.3).

use super::tables::{MOTION_CODE_TABLE, MOTION_CODES};
use super::{BACKWARD, FORWARD, Fault, Motion, PictureCoding, Prediction, Predictors, Vector};
use crate::bits::{BitReader, Code};

const WINDOW: u32 = 10;

/// A motion_code with its residual. A length of 0 stands for one that must be read in steps.
#[derive(Clone, Copy)]
#[repr(C, align(2))]
struct Delta {
    value: i8,
    length: u8,
}

/// The tables are indexed by f_code, and then by the next bits of the stream.
static DELTAS: [[Delta; 1 << WINDOW]; 16] = {
    let mut tables = [[Delta { value: 0, length: 0 }; 1 << WINDOW]; 16];
    let mut r_size = 0;
    while r_size <= 8 {
        let mut value = -127i32;
        while value <= 127 {
            let beyond_one = value.abs() - 1;
            let magnitude = ((beyond_one >> r_size) + 1) as usize;
            if magnitude < MOTION_CODES.len() {
                let Code(code, length) = MOTION_CODES[magnitude];
                let (mut code, mut length) = (code as usize, length as u32);
                if value != 0 {
                    code = (2 * code + (value < 0) as usize) << r_size;
                    code += beyond_one as usize % (1 << r_size);
                    length += 1 + r_size;
                }
                let mut rest = 0;
                while length <= WINDOW && rest < 1 << (WINDOW - length) {
                    tables[r_size as usize + 1][(code << (WINDOW - length)) + rest] =
                        Delta { value: value as i8, length: length as u8 };
                    rest += 1;
                }
            }
            value += 1;
        }
        r_size += 1;
    }
    tables
};

/// One axis of one direction.
#[derive(Clone, Copy)]
struct Axis {
    deltas: &'static [Delta; 1 << WINDOW],
    f_code: u8,
    /// The bits of a word above those that a component wraps in.
    spare: u8,
}

impl Axis {
    /// Reads one component of a vector (7.6.3.1).
    #[inline(always)]
    fn read<const REFILL: bool>(
        &self,
        bits: &mut BitReader<'_>,
        predicted: i16,
    ) -> Result<i32, Fault> {
        let Delta { value, length } = self.deltas[bits.peek(WINDOW) as usize];
        if REFILL {
            bits.refill();
        }
        bits.skip(length.into());
        let delta = if length > 0 { value.into() } else { self.long_delta(bits)? };
        Ok((i32::from(predicted) + delta) << self.spare >> self.spare)
    }

    #[inline(always)]
    fn long_delta(&self, bits: &mut BitReader<'_>) -> Result<i32, Fault> {
        std::hint::cold_path();
        if !(1..=9).contains(&self.f_code) {
            return Err(Fault::FCode);
        }
        bits.refill();
        let code = i32::from(MOTION_CODE_TABLE.take(bits).ok_or(Fault::MotionCode)?) - 16;
        let r_size = u32::from(self.f_code) - 1;
        Ok(code.signum() * (((code.abs() - 1) << r_size) + bits.take(r_size) as i32 + 1))
    }
}

/// Reads the vectors of one picture. It needs 42 bits in the reader's window, and leaves 22.
#[derive(Clone, Copy)]
pub(super) struct VectorReader([[Axis; 2]; 2]);

impl VectorReader {
    #[inline(always)]
    pub fn new(coding: &PictureCoding) -> Self {
        let axis = |f_code: u8| Axis {
            deltas: &DELTAS[usize::from(f_code % 16)],
            f_code,
            spare: 28 - f_code % 16,
        };
        let [[a, b], [c, d]] = coding.f_codes;
        Self([[axis(a), axis(b)], [axis(c), axis(d)]])
    }

    /// Reads those of `directions` into `motion`, which has its prediction already.
    #[inline(always)]
    pub fn read(
        &self,
        bits: &mut BitReader<'_>,
        coding: &PictureCoding,
        directions: u8,
        predictors: &mut Predictors,
        motion: &mut Motion,
    ) -> Result<(), Fault> {
        if motion.prediction == Prediction::Frame {
            if directions & 1 << FORWARD != 0 {
                self.frame_vector::<FORWARD, false>(bits, coding, predictors, motion)?;
            }
            if directions & 1 << BACKWARD != 0 {
                self.frame_vector::<BACKWARD, true>(bits, coding, predictors, motion)?;
            }
            return Ok(());
        }
        let mut rest = directions;
        while rest != 0 {
            self.field_vectors(
                bits,
                coding,
                rest.trailing_zeros() as usize % 2,
                predictors,
                motion,
            )?;
            rest &= rest - 1;
        }
        Ok(())
    }

    #[inline(always)]
    fn frame_vector<const DIRECTION: usize, const REFILL: bool>(
        &self,
        bits: &mut BitReader<'_>,
        coding: &PictureCoding,
        predictors: &mut Predictors,
        motion: &mut Motion,
    ) -> Result<(), Fault> {
        let ([across, down], predicted) = (&self.0[DIRECTION], &mut predictors.vectors[DIRECTION]);
        let x = across.read::<REFILL>(bits, predicted[0].x)?;
        let y = down.read::<false>(bits, predicted[0].y)?;
        *predicted = [Vector::new(x, y); 2];
        let shift = u8::from(coding.full_pel[DIRECTION]);
        motion.vectors[DIRECTION][0] = Vector::new(x << shift, y << shift);
        Ok(())
    }

    #[inline(always)]
    fn field_vectors(
        &self,
        bits: &mut BitReader<'_>,
        coding: &PictureCoding,
        direction: usize,
        predictors: &mut Predictors,
        motion: &mut Motion,
    ) -> Result<(), Fault> {
        let ([across, down], predictors) = (&self.0[direction], &mut predictors.vectors[direction]);
        // In a frame picture, the predictors of field vectors are kept in frame lines.
        let shift = u8::from(coding.is_frame());
        let dual_prime = motion.prediction == Prediction::DualPrime;
        let count = coding.vector_count(motion.prediction);
        for (part, predicted) in predictors.iter_mut().enumerate().take(count) {
            motion.fields[direction][part] = bits.take(u32::from(!dual_prime)) as u8;
            let x = across.read::<true>(bits, predicted.x)?;
            let correction_x = correction_if(bits, dual_prime);
            let y = down.read::<false>(bits, predicted.y >> shift)?;
            motion.vectors[direction][1] =
                Vector::new(correction_x, correction_if(bits, dual_prime));
            motion.vectors[direction][part] = Vector::new(x, y);
            *predicted = Vector::new(x, y << shift);
        }
        if count == 1 {
            predictors[1] = predictors[0];
        }
        Ok(())
    }
}

/// Reads dual prime's dmvector (table B.11), if it is present.
#[inline(always)]
fn correction_if(bits: &mut BitReader<'_>, present: bool) -> i32 {
    if present && bits.take_flag() { 1 - 2 * bits.take(1) as i32 } else { 0 }
}
