"""A best guess at the object in a box."""

import math

import numpy as np

from macroblock import _core
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Box, Floats, Mask, Window
from macroblock.tracking.layers import tuning
from macroblock.tracking.layers.cues import contrast
from macroblock.tracking.layers.outline import MAX_SCALE

BOX_CELLS = 16_000
ROUNDS = 5
# These weigh the other evidence against that of colour, whose weight is 1.
CENTRE_WEIGHT = 0.3
MOTION_WEIGHT = 2.0
BIAS = -0.3
SMOOTHING = 5.0
MIN_FILL = 0.1
"""A guess that fills less of the box has failed, and gives way to the ellipse in the box."""
MIN_PIECE = 0.1
"""Pieces with less than this share of the largest piece's area are dropped."""


def guess_object(frame: Frame, box: Box, neighbour: Frame | None = None) -> Mask:
    """Finds what differs from the box's surroundings in colour and, given a neighbour, in motion.

    The mask is of the box alone, and is never empty.
    """
    scale = min(MAX_SCALE, math.ceil(math.sqrt(box.area / BOX_CELLS)))
    margin = max(12 * scale, (box.width + box.height) // 12)
    window = Window.over(box.grown(margin, frame.y.shape), scale)
    colours = window.colours(frame)
    inner = Box(box.x - window.pixels.x, box.y - window.pixels.y, box.width, box.height)
    inside = np.zeros_like(colours[:1])
    inside[0][Window.over(inner, scale).cells.slices] = 1
    centre = _centrality(inner, inside.shape[1:], scale)
    share = inside * np.clip(0.5 + centre, 0, 1)
    prior = BIAS + CENTRE_WEIGHT * centre
    if neighbour and neighbour.y.shape == frame.y.shape and min(inside.shape[1:]) > 1:
        prior += MOTION_WEIGHT * _moves_apart(colours, window.colours(neighbour), share, 1 - inside)
    for number in range(ROUNDS):
        # At first only what is outside the box stands for the background, if anything is.
        other = 1 - (share if number or inside.all() else inside)
        counts = _core.colour_histogram(colours, np.concatenate([share, other]))
        balanced = counts[1:] * float((share.sum() + 1) / (other.sum() + 1))
        scores = prior + _core.colour_look_up(colours, contrast(counts[:1], balanced, 1))
        scores = _core.smooth_within_edges(
            np.where(inside, scores, np.float32(-1)),
            colours,
            strength=SMOOTHING,
            edge=tuning.EDGE,
            chroma=tuning.CHROMA,
            rounds=60,
        )
        share = inside * np.clip(0.5 + 4 * scores, 0, 1)
    mask = _main_pieces(_core.enlarge(scores, scale)[0][inner.slices] > 0)
    if mask.mean() < MIN_FILL:
        mask = _centrality(Box(0, 0, box.width, box.height), mask.shape, 1)[0] >= 0
    return mask


def _centrality(box: Box, shape: tuple[int, ...], scale: int) -> Floats:
    """Returns one plane: 1 at the box's centre, 0 on its ellipse, and -1 from its corners on."""
    y, x = ((np.arange(length, dtype=np.float32) + 0.5) * scale for length in shape)
    across, down = (x - box.centre[0]) / box.width, (y - box.centre[1]) / box.height
    plane: Floats = np.maximum(-1, 1 - 4 * (np.square(across) + np.square(down)[:, None]))
    return plane[None]


def _moves_apart(colours: Floats, beside: Floats, inner: Floats, outer: Floats) -> Floats:
    """Scores each cell: positive if it does not move with the surroundings, or 0 if all do."""
    still = np.zeros((2, 1, 1), np.float32)

    def mismatch(weights: Floats) -> Floats:
        _, rigid, _ = _core.layer_motion(
            beside, weights, colours, still, guess=(0, 0), step=4, stiffness=6, pull=1
        )
        return _core.box_mean(_core.mismatch(colours, _core.warp(beside, rigid)), 2)

    as_background = mismatch(outer)
    apart = inner * as_background / (as_background + tuning.NOISE)
    return contrast(as_background, mismatch(apart), tuning.NOISE)


def _main_pieces(mask: Mask) -> Mask:
    pieces = _core.components(mask.view(np.uint8))
    areas = np.bincount(pieces.ravel())
    areas[0] = 0
    mask &= (areas >= MIN_PIECE * areas.max())[pieces]
    return mask
