"""The evidence on whether each cell of a window is of the object: from -1 for no to 1 for yes."""

from dataclasses import dataclass

import numpy as np

from macroblock import _core
from macroblock.tracking.geometry import Floats
from macroblock.tracking.layers import tuning


@dataclass(slots=True)
class Memory:
    """What is known of an object's window. Each array is planes of cells."""

    last: Floats
    """The last frame's Y, Cb and Cr, and the object's share of each cell."""
    appearance: Floats
    """The same over the last few frames. It keeps the colours of a part that is hidden."""
    rigid: Floats
    """The same over more frames, moved only as a whole."""
    history: Floats
    """How far each cell has moved as the object does, and its share over many frames."""
    background: Floats
    """Y, Cb and Cr, also behind the object, and how well each cell is known."""


@dataclass(slots=True)
class Motions:
    """Where each cell was in the last window: planes of dx and dy."""

    of_object: Floats
    of_whole_object: Floats
    of_background: Floats
    of_whole_background: Floats


def shape_cues(moved: Memory) -> dict[str, Floats]:
    """Returns the cues that come from where the object is expected."""
    carried = moved.last[3:]
    surroundings = _core.box_mean(np.maximum(carried, moved.appearance[3:]), 6)
    return {
        "constant": np.ones_like(carried),
        "carried": 2 * carried - 1,
        "lasting": 2 * moved.history[1:] - 1,
        "rigid": 2 * moved.rigid[3:] - 1,
        "surroundings": 2 * surroundings - 1,
        "far_away": np.minimum(0, 8 * surroundings - 1),
    }


def colour_cues(colours: Floats, moved: Memory, own: Floats, other: Floats) -> dict[str, Floats]:
    """Returns the cues from the labels of cells of like colour, nearby and in the histograms."""
    return {
        "near_votes": _votes(colours, moved.appearance, 3, tuning.NEAR_SPACING),
        "wide_votes": _votes(colours, moved.appearance, 3, tuning.WIDE_SPACING),
        "rigid_votes": _votes(colours, moved.rigid, 2, 2),
        "colour": _core.colour_look_up(colours, contrast(own, other, tuning.COLOUR_DAMPING)),
    }


def match_cues(colours: Floats, moved: Memory, change: Floats) -> dict[str, Floats]:
    """Returns the cues from how well the object and the background each predict a cell."""
    known = moved.background[3:]
    from_background = _core.box_mean(_core.mismatch(colours, moved.background), 1)
    better = contrast(from_background, change, tuning.NOISE) * known
    return {
        "changed": moved.last[3:] * change / (-4 * tuning.NOISE - change),
        "background_known": known,
        "background_differs": known * contrast(from_background, 2 * tuning.NOISE, 0),
        "background_fits_better": np.minimum(better, 0),
        "object_fits_better": np.maximum(better, 0),
    }


def motion_cues(
    as_object: Floats, as_background: Floats, moved: Memory, motions: Motions
) -> dict[str, Floats]:
    """Returns the cues from each layer's rigid motion, whatever a cell was labelled.

    These cues shed background that has stuck to the object, and win back parts that it has lost.
    """
    close, wide = (
        contrast(_core.box_mean(as_background, r), _core.box_mean(as_object, r), tuning.NOISE)
        for r in (1, 4)
    )
    vectors = motions.of_background + moved.last[3:] * (motions.of_object - motions.of_background)
    from_object = np.abs(vectors - motions.of_whole_object)
    from_background = np.abs(vectors - motions.of_whole_background)
    return {
        "moves_as_background": np.minimum(close, 0),
        "moves_as_object": np.maximum(close, 0),
        "area_moves_as_object": wide,
        "vector_as_object": contrast(
            from_background[:1] + from_background[1:], from_object[:1] + from_object[1:], 1
        ),
        "has_moved_as_object": moved.history[:1] + tuning.MOTION_RATE * (close - moved.history[:1]),
    }


def contrast(first: Floats, second: Floats | float, damping: float) -> Floats:
    """Runs from -1 if `second` is far larger to 1 if `first` is. Small values give nearly 0."""
    difference: Floats = first - second
    difference /= first + (second + damping)
    return difference


def _votes(colours: Floats, known: Floats, reach: int, spacing: int) -> Floats:
    votes = _core.vote(
        colours,
        known,
        reach=reach,
        spacing=spacing,
        tolerance=tuning.VOTE_TOLERANCE,
        chroma=tuning.CHROMA,
    )
    return contrast(votes[:1], votes[1:] - votes[:1], tuning.VOTE_DAMPING)
