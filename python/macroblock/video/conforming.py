"""Makes any video's frames fit an output of one layout and one rate, and says what that took."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice

from macroblock.media.frame import Frame
from macroblock.media.layout import Footage, Layout, fit
from macroblock.media.timing import retime, shown_rate
from macroblock.video.reader import Reader, counted

_FRAMES_TO_JUDGE = 4


def survey(reader: Reader[Frame], frames: Iterable[Frame]) -> tuple[Footage, Iterator[Frame]]:
    """What the first of the reader's frames say of the video; and all the frames, unspent."""
    frames = iter(frames)
    first = list(islice(frames, _FRAMES_TO_JUDGE))
    lead = next((frame for frame in first if frame.interlaced), first[0])
    rate = shown_rate(first, reader.frame_rate)
    footage = Footage(
        Layout.of(first[0]), rate, lead.interlaced, lead.top_field_first, first[0].time
    )
    return footage, chain((first.pop(0) for _ in range(len(first))), frames)


class Conformer:
    """With no `rate`, each frame comes out once; with no `layout`, as it is."""

    def __init__(self, layout: Layout | None, rate: Fraction | None) -> None:
        self._layout = layout
        self._rate = rate
        self._sizes: list[str] = []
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
        if self._rate and (self.dropped or self.repeated):
            notes.append(
                f"repeated {counted(self.repeated, 'frame')} and dropped {self.dropped:,} "
                f"to keep the duration at {float(self._rate):.5g} frames a second"
            )
        if self.damaged:
            frames = counted(self.damaged, "frame")
            notes.append(f"concealed damage in {frames}; the first: {self._first_damage}")
        return notes
