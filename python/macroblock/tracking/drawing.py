"""Objects' colours, and objects drawn over a frame."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from macroblock.media.conversion import resample
from macroblock.media.frame import Frame
from macroblock.tracking.geometry import Labels, bounding_box, dilated, outline_of

COLOURS = ("#ff5c7a", "#3ddc97", "#ffd23f", "#4cb5ff", "#c792ff", "#ff9142", "#4fe3e3", "#c3f05a")
"""Objects take these colours in turn, from number 1."""
_RGB = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS], np.uint8)
_TINT = 90


def object_layer(labels: Labels) -> NDArray[np.uint8]:
    """Returns RGBA to lay over the frame: each object is tinted, within an opaque outline."""
    layer = np.zeros((*labels.shape, 4), np.uint8)
    if box := bounding_box(labels != 0):
        place = box.grown(1, labels.shape).slices
        part = labels[place]
        edge = dilated(outline_of(part), len(labels) // 400)
        layer[place][..., :3] = _RGB[(part - 1) % len(_RGB)]
        layer[place][..., 3] = np.where(edge, 255, _TINT)
        layer[place] *= (part != 0)[..., None]
    return layer


def with_objects(frame: Frame, labels: Labels) -> Frame:
    box = bounding_box(labels != 0)
    if not box:
        return frame
    rgb = frame.to_rgb()
    layer = object_layer(labels)[box.slices].astype(np.uint16)
    alpha = layer[..., 3:]
    rgb[box.slices] = (rgb[box.slices] * (255 - alpha) + layer[..., :3] * alpha + 127) // 255
    drawn = resample(
        Frame.from_rgb(rgb, chroma="444"), frame.width, frame.height, frame.chroma, frame.matrix
    )
    return replace(frame, y=drawn.y, u=drawn.u, v=drawn.v)
