//! A value for each block or macroblock.

use std::ops::{Add, Index, IndexMut};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Grid<T> {
    pub width: usize,
    pub height: usize,
    /// The values, row by row.
    pub cells: Vec<T>,
}

impl<T: Copy> Grid<T> {
    pub fn filled((width, height): (usize, usize), value: T) -> Self {
        Self { width, height, cells: vec![value; width * height] }
    }

    pub fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> &[T] {
        &self.cells[y * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, y: usize) -> &mut [T] {
        &mut self.cells[y * self.width..][..self.width]
    }

    /// Returns the cell nearest to a position, which may be outside the grid.
    #[inline(always)]
    pub fn nearest(&self, x: i32, y: i32) -> T {
        self[(inside(x, self.width), inside(y, self.height))]
    }

    #[inline(always)]
    pub fn nearest_row(&self, y: i32) -> &[T] {
        self.row(inside(y, self.height))
    }

    /// Returns the 3x3 square around a cell, with the edges repeated.
    #[inline(always)]
    pub fn square(&self, x: usize, y: usize) -> [T; 9] {
        let (left, right, y) = (x.max(1) - 1, (x + 1).min(self.width - 1), y as i32);
        let a = self.nearest_row(y - 1);
        let b = self.nearest_row(y);
        let c = self.nearest_row(y + 1);
        [a[left], a[x], a[right], b[left], b[x], b[right], c[left], c[x], c[right]]
    }
}

impl<T: Copy + Default + Add<Output = T>> Grid<T> {
    /// Returns the sum of each 3x3 square, with the edges repeated.
    #[inline(always)]
    pub fn summed(&self) -> Self {
        let (width, last) = (self.width, self.height - 1);
        let (mut sums, mut columns) = (self.clone(), vec![T::default(); width + 2]);
        for y in 0..=last {
            let [above, here, below] = [y.max(1) - 1, y, last.min(y + 1)].map(|y| self.row(y));
            for ((column, &a), (&b, &c)) in
                columns[1..].iter_mut().zip(above).zip(here.iter().zip(below))
            {
                *column = a + b + c;
            }
            columns[0] = columns[1];
            columns[width + 1] = columns[width];
            let beside = columns[1..].iter().zip(&columns[2..]);
            for ((sum, &a), (&b, &c)) in sums.row_mut(y).iter_mut().zip(&columns).zip(beside) {
                *sum = a + b + c;
            }
        }
        sums
    }
}

#[inline(always)]
pub fn inside(place: i32, length: usize) -> usize {
    (place.max(0) as usize).min(length - 1)
}

impl<T> Index<(usize, usize)> for Grid<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (x, y): (usize, usize)) -> &T {
        &self.cells[y * self.width + x]
    }
}

impl<T> IndexMut<(usize, usize)> for Grid<T> {
    #[inline(always)]
    fn index_mut(&mut self, (x, y): (usize, usize)) -> &mut T {
        &mut self.cells[y * self.width + x]
    }
}
