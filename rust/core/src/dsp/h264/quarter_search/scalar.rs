use super::{Corners, POSITIONS};

pub fn cell_sads<const ROWS: usize>(
    source: &[[u8; 16]; ROWS],
    corners: &Corners<ROWS>,
) -> [[u16; 9]; 2] {
    let mut sads = [[0; 9]; 2];
    for (position, [first, second]) in POSITIONS.into_iter().enumerate() {
        let mut columns = [0u16; 16];
        for (y, row) in source.iter().enumerate() {
            for (x, column) in columns.iter_mut().enumerate() {
                let sum = u16::from(corners[first][y][x]) + u16::from(corners[second][y][x]);
                *column += sum.div_ceil(2).abs_diff(row[x].into());
            }
        }
        sads[0][position] = columns[..8].iter().sum();
        sads[1][position] = columns[8..].iter().sum();
    }
    sads
}
