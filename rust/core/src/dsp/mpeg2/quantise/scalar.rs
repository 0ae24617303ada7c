use super::LARGEST;
use crate::dsp::mpeg2::Block;

pub fn quantise(coefficients: &Block, reciprocals: &Block, rounding: i16) -> Block {
    Block(std::array::from_fn(|slot| {
        let coefficient = coefficients.0[slot];
        let doubled = 2 * coefficient.abs().min(LARGEST) as u32;
        let sixteenths = ((doubled * u32::from(reciprocals.0[slot] as u16)) >> 16) as i16;
        coefficient.signum() * ((sixteenths + rounding).max(0) >> 4)
    }))
}
