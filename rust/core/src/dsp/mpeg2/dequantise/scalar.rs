use crate::dsp::mpeg2::Block;

pub fn dequantise<const INTRA: bool, const ODD: bool>(levels: &Block, steps: &Block) -> Block {
    Block(std::array::from_fn(|slot| {
        let level = i32::from(levels.0[slot]);
        let mut magnitude = ((2 * level.abs() + i32::from(!INTRA)) * i32::from(steps.0[slot])) >> 5;
        if ODD && !(INTRA && slot == 0) {
            // This takes one from an even magnitude, and leaves an odd one alone.
            magnitude = (magnitude - 1) | 1;
        }
        (level.signum() * magnitude).clamp(-2048, 2047) as i16
    }))
}

pub fn control_mismatch(mut coefficients: Block) -> Block {
    // The low bit of the XOR of all the coefficients is that of their sum.
    let parity = coefficients.0.iter().fold(0, |parity, value| parity ^ value) & 1;
    coefficients.0[63] ^= parity ^ 1;
    coefficients
}

pub fn has_ac(levels: &Block) -> bool {
    levels.0[1..].iter().fold(0, |any, level| any | level) != 0
}

pub fn ac_energy(coefficients: &Block) -> u32 {
    coefficients.0[1..].iter().map(|&value| i32::from(value).pow(2) as u32).sum()
}
