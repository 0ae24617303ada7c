"""Compares our decode of a stream with FFmpeg's."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import av

from macroblock.conformance import rules
from macroblock.conformance.difference import first_difference
from macroblock.conformance.reference import samples_of
from macroblock.conformance.report import Finding
from macroblock.media.frame import Frame


class Comparison:
    def __init__(self) -> None:
        self.frames = self.identical = self.damaged = 0
        self.findings: dict[str, Finding] = {}
        """By rule."""

    def run(self, ours: Iterable[Frame], theirs: Iterator[av.VideoFrame]) -> Iterator[None]:
        """Pauses after each frame."""
        for frame in ours:
            self._compare(frame, next(theirs, None))
            self.frames += 1
            yield
        for picture in theirs:
            if not picture.is_corrupt:
                self._note(rules.FRAMES, f"FFmpeg has more than our {self.frames:,} frames")

    def _compare(self, frame: Frame, picture: av.VideoFrame | None) -> None:
        if frame.damage:  # concealment is each decoder's own affair
            self.damaged += 1
            self._note(rules.DAMAGE, f"a frame is damaged: {frame.damage}")
            return
        wanted = samples_of(picture) if picture else []
        if [plane.shape for plane in frame.planes] != [plane.shape for plane in wanted]:
            self._note(rules.FRAMES, "FFmpeg has no frame to match ours")
        elif difference := first_difference(frame.planes, wanted):
            message = f"our decode differs from FFmpeg's in {difference.place}"
            self._note(
                rules.SAMPLES, message, found=str(difference.found), allowed=str(difference.wanted)
            )
        else:
            self.identical += 1

    def _note(self, rule: rules.Rule, message: str, **values: str) -> None:
        first = self.findings.get(rule.id)
        self.findings[rule.id] = (
            replace(first, count=first.count + 1)
            if first
            else rule.broken(message, picture=self.frames, **values)
        )
