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
