use super::Vector;

/// A picture cut into blocks. Those on the right and at the bottom may be cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// The picture's width and height.
    pub picture: (usize, usize),
    /// A block's width and height.
    pub block: (usize, usize),
}

impl Grid {
    pub fn columns(self) -> usize {
        self.picture.0.div_ceil(self.block.0)
    }

    pub fn rows(self) -> usize {
        self.picture.1.div_ceil(self.block.1)
    }

    /// Returns a block's top left corner, then its size.
    #[inline(always)]
    pub fn place(self, column: usize, row: usize) -> ((usize, usize), (usize, usize)) {
        let (x, y) = (column * self.block.0, row * self.block.1);
        ((x, y), (self.block.0.min(self.picture.0 - x), self.block.1.min(self.picture.1 - y)))
    }

    /// Returns the place of every block, row by row.
    pub fn places(self) -> impl Iterator<Item = ((usize, usize), (usize, usize))> {
        let columns = self.columns();
        (0..self.rows()).flat_map(move |row| (0..columns).map(move |at| self.place(at, row)))
    }
}

/// What a search found for one block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Match {
    pub vector: Vector,
    /// The SAD of the block at `vector`, without the cost of the vector's bits.
    pub sad: u32,
    /// The pixels that `variable-block` added on each side of the block to tell positions apart.
    pub margin: u8,
}

/// The matches of a picture's blocks, row by row.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Field {
    pub columns: usize,
    pub rows: usize,
    pub matches: Vec<Match>,
    /// The positions scored, over all blocks.
    pub trials: u64,
}

impl Field {
    #[inline(always)]
    pub fn at(&self, column: usize, row: usize) -> Match {
        self.matches[row * self.columns + column]
    }

    pub fn vectors(&self) -> impl Iterator<Item = Vector> + Clone {
        self.matches.iter().map(|found| found.vector)
    }

    /// Returns a guess at the field for a reference `numerator / denominator` times as far away,
    /// which is negative for the other direction.
    pub fn scaled(&self, numerator: i32, denominator: i32) -> Self {
        let scale =
            |found: &Match| Match { vector: found.vector.scaled(numerator, denominator), ..*found };
        Self { matches: self.matches.iter().map(scale).collect(), trials: 0, ..*self }
    }
}
