"""The constants of the default method. Lengths are in cells, and colours in sample values."""

# Each cue has a weight. `benches/fit_tracking.py` fits these, and cross-validates the fit.
WEIGHTS = {
    "constant": 0.28,
    "carried": 0.11,
    "lasting": 0.99,
    "rigid": 0.42,
    "surroundings": -0.68,
    "far_away": 0.8,
    "near_votes": 0.57,
    "wide_votes": 0.49,
    "rigid_votes": 1.03,
    "colour": 1.28,
    "changed": -0.13,
    "background_known": 0.12,
    "background_differs": 0.28,
    "background_fits_better": 1.57,
    "object_fits_better": 0.79,
    "moves_as_background": 0.72,
    "moves_as_object": 0.3,
    "area_moves_as_object": 0.68,
    "vector_as_object": 0.42,
    "has_moved_as_object": 1.16,
}

OBJECT_CELLS = 6000
"""An object is worked on at the finest scale at which it has no more cells than this."""
WINDOW_CELLS = 60_000
"""The same limit holds for its bounding box, which matters if it is thin."""
MARGIN = 12
"""The margin around an object, in its window."""

OBJECT_SEARCH = {"step": 4, "stiffness": 6.0, "pull": 0.25}
BACKGROUND_SEARCH = {"step": 8, "stiffness": 12.0, "pull": 0.3}

CHROMA = 3.0
"""How many times a difference in chroma outweighs one in luma."""
VOTE_TOLERANCE = 10.0
VOTE_DAMPING = 0.3
"""The number of votes at which they have half their effect."""
NEAR_SPACING = 3
WIDE_SPACING = 8
COLOUR_DAMPING = 0.5
FIRST_BACKGROUND_SHARE = 0.3
"""How much the first frame's background counts in its histogram, beside the recent one."""
NOISE = 3.0
"""A mismatch this small is noise."""

SMOOTHING = 1.5
EDGE = 8.0
SMOOTHING_ROUNDS = 12
SHARPNESS = 0.3
"""The share of a cell that each unit of its score adds to the object."""
MIN_SUPPORT = 0.15
"""A piece is dropped unless this share of it lies where the object was expected."""

# The share of each memory that a frame replaces.
APPEARANCE_RATE = 0.15
LASTING_RATE = 0.03
RIGID_RATE = 0.06
MOTION_RATE = 0.25
BACKGROUND_RATE = 0.05
BACKGROUND_COLOUR_RATE = 0.2

CUT_MISMATCH = 22.0
"""If the object and its background both differ this much from the last frame, the shot is over."""
WEAK_SHARE = 0.5
"""With less than this share of its usual area, an object is searched for."""
WHOLE_SHARE = 0.8
"""With more than this, it serves as a template."""
TEMPLATE_CELLS = 200
TEMPLATE_PERIOD = 5
SEARCH_RADIUS = 45
MAX_MATCH_COST = 27.0
DISTINCT_MATCH = 0.8
"""A match counts if it costs less than this share of the best one elsewhere."""
MAX_MISSING_FRAMES = 100
"""The frames for which a lost object is searched for."""
