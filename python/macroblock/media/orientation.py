"""Turns frames upright, as a container's display matrix asks."""

from dataclasses import dataclass, replace

import av
import numpy as np

from macroblock.media.frame import Frame
from macroblock.media.layout import with_chroma


@dataclass(frozen=True)
class Orientation:
    """What to do to a stored picture: swap rows with columns, then step through each."""

    transpose: bool
    row_step: int
    column_step: int

    @staticmethod
    def of(picture: av.VideoFrame) -> "Orientation | None":
        """To the nearest quarter turn; None if the picture is upright already."""
        matrix = picture.side_data.get("DISPLAYMATRIX")
        if matrix is None:
            return None
        # ISO 14496-12 6.2.2: the point (p, q) is shown at (a*p + c*q, b*p + d*q).
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
        transpose = abs(b) > abs(a)
        down, across = (b, c) if transpose else (d, a)
        turn = Orientation(transpose, -1 if down < 0 else 1, -1 if across < 0 else 1)
        return None if turn == Orientation(False, 1, 1) else turn

    def apply(self, frame: Frame) -> Frame:
        chroma = frame.chroma
        if self.transpose and chroma == "422":  # on its side it would be 4:4:0
            frame = with_chroma(frame, "444")
        y, u, v = (
            np.ascontiguousarray(
                (p.T if self.transpose else p)[:: self.row_step, :: self.column_step]
            )
            for p in frame.planes
        )
        turned = replace(frame, y=y, u=u, v=v)
        if self.transpose:
            turned.sample_aspect = frame.sample_aspect[1], frame.sample_aspect[0]
            turned.interlaced = False
        elif self.row_step < 0 and frame.interlaced and frame.height % 2 == 0:
            turned.top_field_first = not frame.top_field_first
        return with_chroma(turned, chroma)
