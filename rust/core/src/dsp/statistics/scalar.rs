use crate::picture::Window;

#[inline]
pub fn moments(blocks: Window<'_>) -> [[u32; 2]; 4] {
    let (mut sums, mut squares) = ([0u32; 32], [0u32; 32]);
    for y in 0..8 {
        for (x, &sample) in blocks.row(y, 32).iter().enumerate() {
            sums[x] += u32::from(sample);
            squares[x] += u32::from(sample).pow(2);
        }
    }
    std::array::from_fn(|i| [&sums, &squares].map(|columns| columns[8 * i..][..8].iter().sum()))
}

pub fn subbands(frames: [Window<'_>; 4], width: usize, height: usize) -> [u32; 2] {
    let mut sums = [0; 2];
    for y in 0..height {
        let [a, b, c, d] = frames.map(|frame| frame.row(y, width));
        for x in 0..width {
            let outer = i32::from(a[x]) - i32::from(d[x]);
            let inner = i32::from(b[x]) - i32::from(c[x]);
            sums[0] += (outer + inner).unsigned_abs();
            sums[1] += (outer - inner).unsigned_abs();
        }
    }
    sums
}
