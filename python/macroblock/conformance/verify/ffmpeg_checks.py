"""The checks that need FFmpeg: a comparison of its decode with ours, and its own errors."""

import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import av
import av.logging

from macroblock.conformance.reference import DEPARTURES, Departures, first_difference, samples_of
from macroblock.conformance.verify import findings as rules
from macroblock.conformance.verify.findings import Collector, Finding
from macroblock.containers.demuxer import AvPacket, Demuxer
from macroblock.media.frame import Frame


class Comparison:
    """Compares our decode of a stream with FFmpeg's, sample by sample."""

    def __init__(self, theirs: Iterator[av.VideoFrame], departures: Departures) -> None:
        self.frames = self.identical = self.damaged = 0
        self.excused: Counter[str] = Counter()
        """The frames that differ because FFmpeg departs from the standard, by the reason."""
        self.collector = Collector()
        self._theirs = theirs
        self._departures = departures

    def add(self, frame: Frame) -> None:
        if frame.picture_type == "D":
            self.excused[DEPARTURES["d-picture"]] += 1
        else:
            self._compare(frame, next(self._theirs, None))
        self.frames += 1

    def finish(self) -> None:
        for picture in self._theirs:
            if not picture.is_corrupt:
                self._note(rules.FRAMES, f"FFmpeg has more than our {self.frames:,} frames")

    def _compare(self, frame: Frame, picture: av.VideoFrame | None) -> None:
        if frame.damage:  # The standard does not say how to conceal, so decoders differ.
            self.damaged += 1
            self._note(rules.DAMAGE, f"a frame is damaged: {frame.damage}")
            return
        wanted = samples_of(picture) if picture else []
        if [plane.shape for plane in frame.planes] != [plane.shape for plane in wanted]:
            self._note(rules.FRAMES, "FFmpeg has no frame to match ours")
        elif (difference := first_difference(frame.planes, wanted)) is None:
            self.identical += 1
        elif reason := self._departures.at(self.frames):
            self.excused[reason] += 1
        else:
            message = f"our decode differs from FFmpeg's in {difference.place}"
            self._note(
                rules.SAMPLES, message, found=str(difference.found), allowed=str(difference.wanted)
            )

    def _note(self, rule: rules.Rule, message: str, **values: str) -> None:
        index = self.frames
        self.collector.add(rule.finding(message, picture=index, display_index=index, **values))


# Past this many kinds of message, the rest are counted with the last.
_MAX_KINDS = 12
# FFmpeg has one log level for the whole process.
_log_lock = threading.Lock()


class DecodingErrors:
    """Collects the errors that FFmpeg reports while it decodes a stream."""

    def __init__(self) -> None:
        self.frames = 0
        self._kinds = Collector()

    @property
    def findings(self) -> list[Finding]:
        """One finding for each kind of message."""
        return self._kinds.findings

    def run(self, demuxer: Demuxer) -> Iterator[None]:
        """Works through the video, and yields after each frame."""
        decoder = demuxer.video.codec_context
        # On one thread, a message belongs to the packet that has just gone in.
        decoder.thread_count = 1
        decoder.options = {"err_detect": "crccheck+bitstream+buffer"}
        offset = 0
        started = False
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
        # Messages that differ only in their numbers are of one kind.
        key = rule.id, re.sub(r"-?[0-9]+", "", message) if by_kind else ""
        known = self._kinds.by_key
        if key not in known and by_kind and len(known) >= _MAX_KINDS:
            key = rule.id, "others"
            message += "; and other errors"
        # A message is about a packet, and concealment is seen in a decoded frame.
        order = "display_index" if rule is rules.FFMPEG_CONCEALED else "coded_index"
        finding = rule.finding(message, picture=picture, offset=offset, **{order: picture})
        self._kinds.add(finding, key=key)


def _decode(
    decoder: av.VideoCodecContext, packet: "AvPacket | None"
) -> tuple[list[av.VideoFrame], list[str]]:
    pictures, refusal = [], []
    with _logged_errors() as log:
        try:
            pictures = decoder.decode(packet)
        except av.FFmpegError as error:
            refusal = [str(error.strerror)]
    logged = [text.strip() for level, _, text in log if level <= av.logging.ERROR and text.strip()]
    return pictures, logged or refusal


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
