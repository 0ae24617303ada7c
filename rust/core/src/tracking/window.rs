//! From a picture to a window of it at a working scale, and back.

use super::image::{Between, Image, ImageView, mix};
use crate::picture::PlaneView;
use crate::{Result, check_range};

/// A rectangle of cells, each of which is `scale` pixels square.
#[derive(Clone, Copy, Debug)]
pub struct Area {
    pub left: usize,
    pub top: usize,
    pub width: usize,
    pub height: usize,
    pub scale: usize,
}

const MAX_SCALE: usize = 64;
const MAX_CELLS: usize = 1 << 16;

/// Returns each cell's mean in each plane. A plane smaller than the first is chroma, at half its
/// size. Beyond the picture, its edge repeats.
#[inline(always)]
pub fn window(planes: &[PlaneView<'_>], area: Area) -> Result<Image> {
    check_range("the scale", area.scale, 1..=MAX_SCALE)?;
    check_range("the window's right edge", area.left.saturating_add(area.width), 1..=MAX_CELLS)?;
    check_range("the window's lower edge", area.top.saturating_add(area.height), 1..=MAX_CELLS)?;
    let mut image = Image::zeros(planes.len(), area.height, area.width);
    for (number, &plane) in planes.iter().enumerate() {
        check_range("a plane's side", plane.width().min(plane.height()), 1..=MAX_CELLS)?;
        let across = Cells::new(area.scale, plane.width(), planes[0].width());
        let down = Cells::new(area.scale, plane.height(), planes[0].height());
        let first = across.start(area.left);
        let starts: Vec<_> = (0..area.width).map(|x| across.start(area.left + x) - first).collect();
        let mut sums = vec![0u16; starts.last().map_or(0, |last| last + across.side)];
        let share = 1.0 / (across.side * down.side) as f32;
        for y in 0..area.height {
            sums.fill(0);
            for line in 0..down.side {
                let row = plane.row((down.start(area.top + y) + line).min(plane.height() - 1));
                let inside = &row[first.min(row.len())..];
                for (sum, &sample) in sums.iter_mut().zip(inside) {
                    *sum += u16::from(sample);
                }
                for sum in sums.iter_mut().skip(inside.len()) {
                    *sum += u16::from(row[row.len() - 1]);
                }
            }
            for (cell, &start) in image.row_mut(number, y).iter_mut().zip(&starts) {
                let sum = match sums[start..start + across.side] {
                    [one] => u32::from(one),
                    [one, two] => u32::from(one + two),
                    ref many => many.iter().map(|&sum| u32::from(sum)).sum(),
                };
                *cell = sum as f32 * share;
            }
        }
    }
    Ok(image)
}

/// Where the cells lie along one axis of one plane.
struct Cells {
    scale: usize,
    halved: usize,
    side: usize,
}

impl Cells {
    fn new(scale: usize, length: usize, luma_length: usize) -> Self {
        let halved = usize::from(length < luma_length);
        Self { scale, halved, side: scale.div_ceil(1 << halved) }
    }

    fn start(&self, cell: usize) -> usize {
        (cell * self.scale) >> self.halved
    }
}

/// Interpolates bilinearly from cells to their pixels.
#[inline(always)]
pub fn enlarge(cells: ImageView<'_>, scale: usize) -> Result<Image> {
    check_range("the scale", scale, 1..=MAX_SCALE)?;
    let place =
        |pixel: usize, length| Between::new((pixel as f32 + 0.5) / scale as f32 - 0.5, length);
    let columns: Vec<_> = (0..cells.width * scale).map(|x| place(x, cells.width)).collect();
    let mut wide = Image::zeros(1, cells.height, columns.len());
    let mut pixels = Image::zeros(cells.planes, cells.height * scale, columns.len());
    for plane in 0..cells.planes {
        for y in 0..cells.height {
            let row = cells.row(plane, y);
            for (pixel, column) in wide.row_mut(0, y).iter_mut().zip(&columns) {
                *pixel = column.of(row);
            }
        }
        for y in 0..pixels.height {
            let Between { low, high, share } = place(y, cells.height);
            let pairs = wide.view().row(0, low).iter().zip(wide.view().row(0, high));
            for (pixel, (&above, &below)) in pixels.row_mut(plane, y).iter_mut().zip(pairs) {
                *pixel = mix(above, below, share);
            }
        }
    }
    Ok(pixels)
}
