"""Compares our decode of a stream with FFmpeg's."""

import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain

import av
import av.logging

from macroblock.conformance.difference import first_difference
from macroblock.conformance.reference import samples_of
from macroblock.conformance.verify import rules
from macroblock.conformance.verify.report import Finding
from macroblock.containers.demuxer import AvPacket, Demuxer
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


# Past this many kinds of message, the rest are counted with the last.
_MOST_KINDS = 12
# FFmpeg has one log level for the whole process.
_log_lock = threading.Lock()


class DecodingErrors:
    def __init__(self) -> None:
        self.frames = 0
        self._kinds: dict[tuple[str, str], Finding] = {}

    @property
    def findings(self) -> list[Finding]:
        """One for each kind of message."""
        return list(self._kinds.values())

    def run(self, demuxer: Demuxer) -> Iterator[None]:
        """Pauses after each frame."""
        decoder = demuxer.video.codec_context
        # On one thread, a message belongs to the packet that has just gone in.
        decoder.thread_count = 1
        decoder.options = {"err_detect": "crccheck+bitstream+buffer"}
        offset, started = 0, False
        for number, packet in enumerate(chain((p for p, _ in demuxer.packets()), [None])):
            pictures, messages = _decode(decoder, packet)
            started = started or bool(pictures) or packet is None or packet.is_keyframe
            for message in messages:
                rule = rules.FFMPEG_ERROR if started else rules.FFMPEG_LATE_START
                self._note(rule, f"FFmpeg says: {message}", number, offset, by_kind=started)
            for picture in pictures:
                if picture.is_corrupt:
                    self._note(rules.FFMPEG_CONCEALED, "FFmpeg conceals damage", self.frames, None)
                self.frames += 1
                yield
            offset += packet.size if packet else 0
        if not self.frames:
            self._note(rules.FFMPEG_ERROR, "FFmpeg decodes no frame", None, None)

    def _note(
        self,
        rule: rules.Rule,
        message: str,
        picture: int | None,
        offset: int | None,
        by_kind: bool = False,
    ) -> None:
        key = rule.id, re.sub(r"-?[0-9]+", "", message) if by_kind else ""
        if key not in self._kinds and by_kind and len(self._kinds) >= _MOST_KINDS:
            key, message = (rule.id, "others"), f"{message}; and other errors"
        first = self._kinds.get(key)
        self._kinds[key] = (
            replace(first, count=first.count + 1)
            if first
            else rule.broken(message, picture=picture, offset=offset)
        )


def _decode(
    decoder: av.VideoCodecContext, packet: "AvPacket | None"
) -> tuple[list[av.VideoFrame], list[str]]:
    pictures, refusal = [], []
    with _logged_errors() as log:
        try:
            pictures = decoder.decode(packet)
        except av.FFmpegError as error:
            refusal = [str(error.strerror)]
    said = [text.strip() for level, _, text in log if level <= av.logging.ERROR and text.strip()]
    return pictures, said or refusal


@contextmanager
def _logged_errors() -> Iterator[list[tuple[int, str, str]]]:
    with _log_lock, av.logging.Capture() as log:
        level, skipping = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
        try:
            yield log
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skipping)
