macro_rules! operations {
    ($($name:ident: $each:expr),*) => {$(
        #[inline(always)]
        pub fn $name(a: [f32; 4], b: [f32; 4]) -> [f32; 4] {
            let each: fn(f32, f32) -> f32 = $each;
            [each(a[0], b[0]), each(a[1], b[1]), each(a[2], b[2]), each(a[3], b[3])]
        }
    )*};
}

operations!(
    add: |a, b| a + b,
    sub: |a, b| a - b,
    mul: |a, b| a * b,
    div: |a, b| a / b,
    min: |a, b| if a < b { a } else { b },
    max: |a, b| if a > b { a } else { b }
);

/// Returns a bit for each value that passes `limit`. The first value has the lowest bit.
#[inline(always)]
pub fn bits_above(values: [f32; 4], limit: f32) -> u8 {
    (0..4).map(|i| u8::from(values[i] > limit) << i).sum()
}

/// Returns the columns of a square.
#[inline(always)]
pub fn transposed(rows: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
    std::array::from_fn(|column| rows.map(|row| row[column]))
}
