//! Predicts motion vectors from their neighbours (8.4.1). All are in quarter pixels.

use super::macroblock::{BACKGROUND, Motion, Partition, displacement};
use super::neighbours::Neighbours;
use crate::motion::Vector;

/// Returns the motion with the fewest partitions that gives the quadrants these vectors.
#[inline(always)]
pub fn motion_from_vectors(neighbours: &Neighbours, vectors @ [a, b, c, d]: [Vector; 4]) -> Motion {
    let partition = match (a == b && c == d, a == c && b == d) {
        (true, true) => Partition::P16x16,
        (true, false) => Partition::P16x8,
        (false, true) => Partition::P8x16,
        (false, false) => Partition::P8x8,
    };
    let mut differences = [Vector::ZERO; 4];
    for (difference, &quadrant) in differences.iter_mut().zip(partition.first_quadrants()) {
        let predicted = predict_vector(neighbours, &vectors, partition, quadrant);
        *difference = displacement(vectors[quadrant]) - predicted;
    }
    Motion { partition, vectors, differences }
}

/// Predicts the vector of the partition that starts at `quadrant` (8.4.1.3). `own` holds the vectors
/// of the quadrants before it, and for the partition itself any vector of the same reference.
#[inline(always)]
pub fn predict_vector(
    Neighbours { left, top_left, top, top_right }: &Neighbours,
    own: &[Vector; 4],
    partition: Partition,
    quadrant: usize,
) -> Vector {
    let wide = matches!(partition, Partition::P16x16 | Partition::P16x8);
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
    let directional = match (partition, quadrant) {
        (Partition::P16x8, 0) => b,
        (Partition::P16x8, _) | (Partition::P8x16, 0) => a,
        (Partition::P8x16, _) => c,
        _ => None,
    };
    let is_background = own[quadrant] == BACKGROUND;
    let same_reference =
        |vector: Option<Vector>| vector.filter(|&vector| (vector == BACKGROUND) == is_background);
    let value = |vector: Option<Vector>| displacement(vector.unwrap_or_default());
    if let Some(vector) = same_reference(directional) {
        return displacement(vector);
    }
    // Along the top of the picture the left neighbour stands for all three, whatever its reference.
    if quadrant < 2 && !top.is_present() {
        return value(a);
    }
    match (same_reference(a), same_reference(b), same_reference(c)) {
        (Some(only), None, None) | (None, Some(only), None) | (None, None, Some(only)) => {
            displacement(only)
        }
        _ => Vector::median(value(a), value(b), value(c)),
    }
}

#[inline(always)]
pub fn predict_16x16(neighbours: &Neighbours) -> Vector {
    predict_vector(neighbours, &[Vector::ZERO; 4], Partition::P16x16, 0)
}

/// Returns the vector of a skipped macroblock (8.4.1.1).
#[inline(always)]
pub fn skip_vector(neighbours: &Neighbours) -> Vector {
    let sides = [&neighbours.left, &neighbours.top];
    let still = sides.iter().any(|side| !side.is_present() || side.vector(0) == Some(Vector::ZERO));
    if still { Vector::ZERO } else { predict_16x16(neighbours) }
}
