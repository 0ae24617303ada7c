use super::{LUMA_GAIN, Matrix, SUM_BITS};

/// Returns the product without its lowest 15 bits, rounded.
fn product(value: i32, gain: i16) -> i32 {
    (value * i32::from(gain) + (1 << 14)) >> 15
}

pub fn convert_row([luma, cb, cr]: [&[u8]; 3], matrix: Matrix, rgb: &mut [u8]) {
    let pixels = rgb.as_chunks_mut::<3>().0;
    for (((pixel, &luma), &cb), &cr) in pixels.iter_mut().zip(luma).zip(cb).zip(cr) {
        let grey = product((i32::from(luma) - 16) << 7, LUMA_GAIN) + (1 << (SUM_BITS - 1));
        let cb = (i32::from(cb) - 128) << 8;
        let cr = (i32::from(cr) - 128) << 8;
        let colours = [
            product(cr, matrix.red_from_cr),
            product(cb, matrix.green_from_cb) + product(cr, matrix.green_from_cr),
            product(cb, matrix.blue_from_cb),
        ];
        *pixel = colours.map(|colour| ((grey + colour) >> SUM_BITS).clamp(0, 255) as u8);
    }
}
