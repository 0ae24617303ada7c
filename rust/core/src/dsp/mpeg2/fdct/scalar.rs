use std::array::from_fn;

use super::{BASIS, COLUMN_SHIFT};
use crate::dsp::mpeg2::Block;
use crate::picture::Window;

/// Transforms one line. Even frequencies take the sums of mirrored samples, and odd ones the
/// differences.
#[inline(always)]
fn transform(line: [i16; 8], shift: i32) -> [i16; 8] {
    let folded: [[i16; 4]; 2] =
        [from_fn(|n| line[n] + line[7 - n]), from_fn(|n| line[n] - line[7 - n])];
    from_fn(|k| {
        let terms = (0..4).map(|n| i32::from(folded[k % 2][n]) * i32::from(BASIS[k][n]));
        (terms.sum::<i32>() >> shift) as i16
    })
}

pub fn forward(source: Window<'_>, prediction: Window<'_>) -> Block {
    let residual: [[i16; 8]; 8] = from_fn(|y| {
        let (source, prediction) = (source.row(y, 8), prediction.row(y, 8));
        from_fn(|x| i16::from(source[x]) - i16::from(prediction[x]))
    });
    let columns: [[i16; 8]; 8] = from_fn(|x| transform(from_fn(|y| residual[y][x]), COLUMN_SHIFT));
    let rows: [[i16; 8]; 8] = from_fn(|v| transform(from_fn(|x| columns[x][v]), 16));
    Block::from_raster(|raster| rows[raster / 8][raster % 8])
}
