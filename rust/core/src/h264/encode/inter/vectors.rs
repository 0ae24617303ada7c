//! Predicts motion vectors from their neighbours (8.4.1). All are in quarter pixels.

use crate::h264::encode::neighbours::Neighbours;
use crate::motion::Vector;

/// In the order of their macroblock types (Table 7-13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    Whole,
    UpperAndLower,
    LeftAndRight,
    Quadrants,
}

impl Partition {
    /// The first quadrant of each part.
    #[inline(always)]
    fn parts(self) -> &'static [usize] {
        [&[0][..], &[0, 2], &[0, 1], &[0, 1, 2, 3]][self as usize]
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        self.parts().len()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Motion {
    pub partition: Partition,
    /// Of each quadrant.
    pub vectors: [Vector; 4],
    /// Of each part from its prediction.
    pub differences: [Vector; 4],
}

impl Motion {
    /// The fewest parts that give the quadrants these vectors.
    #[inline(always)]
    pub fn new(neighbours: &Neighbours, vectors @ [a, b, c, d]: [Vector; 4]) -> Self {
        let partition = match (a == b && c == d, a == c && b == d) {
            (true, true) => Partition::Whole,
            (true, false) => Partition::UpperAndLower,
            (false, true) => Partition::LeftAndRight,
            (false, false) => Partition::Quadrants,
        };
        let mut differences = [Vector::ZERO; 4];
        for (difference, &quadrant) in differences.iter_mut().zip(partition.parts()) {
            *difference = vectors[quadrant] - predicted(neighbours, &vectors, partition, quadrant);
        }
        Self { partition, vectors, differences }
    }

    /// Of the macroblock type and the vectors.
    #[inline(always)]
    pub fn bits(&self) -> u32 {
        let vectors: u32 = self.differences.iter().map(|difference| difference.bits()).sum();
        [3, 7, 7, 17][self.partition as usize] + vectors
    }
}

/// For the part that starts at `quadrant`, given the `own` vectors of the quadrants before it.
#[inline(always)]
pub fn predicted(
    Neighbours { left, top_left, top, top_right }: &Neighbours,
    own: &[Vector; 4],
    partition: Partition,
    quadrant: usize,
) -> Vector {
    let wide = matches!(partition, Partition::Whole | Partition::UpperAndLower);
    // The third neighbour is to the top right, or where that is not coded yet to the top left.
    let (a, b, c) = match (quadrant, wide) {
        (0, true) if top_right.is_present() => (left.vector(0), top.vector(0), top_right.vector(0)),
        (0, true) => (left.vector(0), top.vector(0), top_left.vector(1)),
        (0, false) => (left.vector(0), top.vector(0), top.vector(1)),
        (1, _) if top_right.is_present() => (Some(own[0]), top.vector(1), top_right.vector(0)),
        (1, _) => (Some(own[0]), top.vector(1), top.vector(0)),
        (2, true) => (left.vector(1), Some(own[0]), left.vector(0)),
        (2, false) => (left.vector(1), Some(own[0]), Some(own[1])),
        _ => (Some(own[2]), Some(own[1]), Some(own[0])),
    };
    let favoured = match (partition, quadrant) {
        (Partition::UpperAndLower, 0) => b,
        (Partition::UpperAndLower, _) | (Partition::LeftAndRight, 0) => a,
        (Partition::LeftAndRight, _) => c,
        _ => None,
    };
    favoured.unwrap_or_else(|| match (a, b, c) {
        (Some(only), None, None) | (None, Some(only), None) | (None, None, Some(only)) => only,
        _ => Vector::median(a.unwrap_or_default(), b.unwrap_or_default(), c.unwrap_or_default()),
    })
}

#[inline(always)]
pub fn predicted_whole(neighbours: &Neighbours) -> Vector {
    predicted(neighbours, &[Vector::ZERO; 4], Partition::Whole, 0)
}

/// The vector of a skipped macroblock (8.4.1.1).
#[inline(always)]
pub fn skip_vector(neighbours: &Neighbours) -> Vector {
    let sides = [&neighbours.left, &neighbours.top];
    let still = sides.iter().any(|side| !side.is_present() || side.vector(0) == Some(Vector::ZERO));
    if still { Vector::ZERO } else { predicted_whole(neighbours) }
}
