use super::Motion;

/// The reference and the vector of one block, by list.
type BlockMotion = [(u8, [i16; 2]); 2];

fn block_of(motion: Motion<'_>, block: usize) -> BlockMotion {
    let quadrant = block / 8 * 2 + block % 4 / 2;
    [0, 1].map(|list| (motion.references[list][quadrant], motion.vectors[list][block]))
}

pub fn motion_edges(
    current: Motion<'_>,
    left: Motion<'_>,
    top: Motion<'_>,
    vertical_limit: i16,
) -> [u16; 2] {
    let matches = |(p_reference, p): (u8, [i16; 2]), (q_reference, q): (u8, [i16; 2])| {
        p_reference == q_reference
            && p[0].abs_diff(q[0]) < 4
            && p[1].abs_diff(q[1]) < vertical_limit as u16
    };
    // Which list a prediction comes from does not matter.
    let differs = |[p0, p1]: BlockMotion, [q0, q1]: BlockMotion| {
        !(matches(p0, q0) && matches(p1, q1) || matches(p0, q1) && matches(p1, q0))
    };
    let mut edges = [0; 2];
    for block in 0..16 {
        let own = block_of(current, block);
        let beside =
            if block % 4 == 0 { block_of(left, block + 3) } else { block_of(current, block - 1) };
        let above =
            if block < 4 { block_of(top, block + 12) } else { block_of(current, block - 4) };
        edges[0] |= u16::from(differs(beside, own)) << block;
        edges[1] |= u16::from(differs(above, own)) << block;
    }
    edges
}
