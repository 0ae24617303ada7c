"""Makes any video's frames fit an output of one layout and one rate, and says what that took."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

from macroblock.media.frame import Frame
from macroblock.media.layout import SHAPE_TOLERANCE, Footage, Layout, fit
from macroblock.media.timing import retime, shown_rate
from macroblock.video.reader import Reader, counted

FRAMES_TO_JUDGE = 4


def footage_of(frames: Sequence[Frame], stated_rate: Fraction | None) -> Footage:
    """What a few frames in a row say of their video."""
    lead = next((frame for frame in frames if frame.interlaced), frames[0])
    rate = shown_rate(frames, stated_rate)
    layout = Layout.of(frames[0])
    return Footage(layout, rate, lead.interlaced, lead.top_field_first, frames[0].time)


def survey(
    reader: Reader[Frame], frames: Iterable[Frame], programme: Footage | None = None
) -> tuple[Footage, Iterator[Frame]]:
    """What the video is like, and all the frames, unspent.

    The first frames decide, unless `programme` has been judged from more of them.
    """
    frames = iter(frames)
    first = list(islice(frames, FRAMES_TO_JUDGE))
    footage = footage_of(first, reader.frame_rate)
    if programme:
        footage = replace(programme, start=footage.start)
    return footage, chain((first.pop(0) for _ in range(len(first))), frames)


class Conformer:
    """With no `rate`, each frame comes out once; with no `layout`, as it is."""

    def __init__(self, layout: Layout | None, rate: Fraction | None) -> None:
        self._layout = layout
        self._rate = rate
        self._sizes: list[str] = []
        self._shapes: list[Fraction] = []
        self._first_damage: str | None = None
        self.damaged = self.dropped = self.repeated = 0

    def conform(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        timed = retime(frames, self._rate) if self._rate else ((frame, 1) for frame in frames)
        for frame, periods in timed:
            self.damaged += frame.damaged
            self._first_damage = self._first_damage or frame.damage
            self.dropped += periods == 0
            self.repeated += max(0, periods - 1)
            if periods and self._layout:
                if (size := f"{frame.width}x{frame.height}") not in self._sizes:
                    self._sizes.append(size)
                shape = Layout.of(frame).display_aspect
                if all(abs(shape / seen - 1) > SHAPE_TOLERANCE for seen in self._shapes[:4]):
                    self._shapes[3:] = []
                    self._shapes.append(shape)
                frame = fit(frame, self._layout)
            for _ in range(periods):
                yield frame

    @property
    def notes(self) -> list[str]:
        notes = []
        size = self._layout and f"{self._layout.width}x{self._layout.height}"
        if len(self._sizes) > 1:
            sizes = " to ".join(self._sizes[:4]) + " and more" * (len(self._sizes) > 4)
            notes.append(f"the size changes from {sizes}; every frame was scaled to fit {size}")
        elif self._sizes and self._sizes[0] != size:
            notes.append(f"fitted the {self._sizes[0]} picture into {size}")
        if len(self._shapes) > 1 and len(self._sizes) == 1:
            shapes = " to ".join(f"{float(shape):.2f}:1" for shape in self._shapes)
            notes.append(f"the picture's shape changes from {shapes}; some frames have black bars")
        if self._rate and (self.dropped or self.repeated):
            notes.append(
                f"repeated {counted(self.repeated, 'frame')} and dropped {self.dropped:,} "
                f"to keep the duration at {float(self._rate):.5g} frames a second"
            )
        if self.damaged:
            frames = counted(self.damaged, "frame")
            notes.append(f"concealed damage in {frames}; the first: {self._first_damage}")
        return notes
