//! Predicts motion vectors from their neighbours (8.4.1), by the decoder's rule. All are in quarter
//! pixels.

use super::macroblock::{BACKGROUND, Motion, Partition, displacement};
use super::neighbours::{Edge, Neighbours};
use crate::h264::syntax::macroblock::{Macroblock, Mv};
use crate::h264::syntax::slice_data::{Candidate, Preferred, predict_mv};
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
    let inside = |quadrant: usize| candidate(own[quadrant]);
    // The third neighbour is to the top right, or where that is not coded yet to the top left.
    let candidates = match (quadrant, wide) {
        (0, true) if top_right.is_present() => [along(left, 0), along(top, 0), along(top_right, 0)],
        (0, true) => [along(left, 0), along(top, 0), along(top_left, 1)],
        (0, false) => [along(left, 0), along(top, 0), along(top, 1)],
        (1, _) if top_right.is_present() => [inside(0), along(top, 1), along(top_right, 0)],
        (1, _) => [inside(0), along(top, 1), along(top, 0)],
        (2, true) => [along(left, 1), inside(0), along(left, 0)],
        (2, false) => [along(left, 1), inside(0), inside(1)],
        _ => [inside(2), inside(1), inside(0)],
    };
    let preferred = match (partition, quadrant) {
        (Partition::P16x8, 0) => Preferred::B,
        (Partition::P16x8, _) | (Partition::P8x16, 0) => Preferred::A,
        (Partition::P8x16, _) => Preferred::C,
        _ => Preferred::None,
    };
    let Mv { x, y } = predict_mv(candidates, inside(quadrant).ref_idx, preferred);
    Vector::new(x, y)
}

#[inline(always)]
fn candidate(vector: Vector) -> Candidate {
    let Vector { x, y } = displacement(vector);
    Candidate { mv: Mv { x, y }, ref_idx: i8::from(vector == BACKGROUND) }
}

/// Returns the motion of an edge's first or second quadrant.
#[inline(always)]
fn along(edge: &Edge, quadrant: usize) -> Candidate {
    let ref_idx = if edge.is_present() { -1 } else { Macroblock::UNAVAILABLE_REFERENCE };
    edge.vector(quadrant).map_or(Candidate { mv: Mv::ZERO, ref_idx }, candidate)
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
