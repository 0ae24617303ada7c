"""What a stream says about itself: its sequences and its pictures."""

from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from fractions import Fraction

from macroblock import _core
from macroblock.conformance.stream_checks import CheckerPass, Record, Standard
from macroblock.conformance.verify.findings import (
    Finding,
    as_capture,
    finding_of,
    with_both_numbers,
)
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError

KINDS = ("intra", "forward", "backward", "bidirectional", "skipped", "lost")
# A picture is held back for at least this many more, since some findings need the later ones.
_MIN_WAITING = 32
# A picture that has not been shown after this many more is taken to be undecodable.
_MAX_WAITING = 512


@dataclass(frozen=True)
class Sequence:
    """What a sequence header and its extensions state."""

    codec: str
    profile: str | None
    level: str | None
    width: int
    height: int
    chroma: str
    progressive: bool
    low_delay: bool
    fps: float
    sample_aspect: tuple[int, int]
    colour: tuple[int, int, int]
    bit_rate: int
    buffer_size: int

    @staticmethod
    def of(info: _core.SequenceInfo) -> "Sequence":
        named = {name: getattr(info, name) for name in Sequence.__annotations__ if name != "fps"}
        return Sequence(fps=float(Fraction(*info.frame_rate)), **named)


@dataclass(slots=True)
class Picture:
    """A coded frame or field."""

    frame: int
    """Its frame's number in coding order. Two fields share one."""
    display_index: int | None
    """Its frame's index among those that `decode` gives, if it is one of them."""
    display_time: float | None
    sequence: int
    """The index of its sequence in `Inspection.sequences`."""
    type: str
    structure: str
    temporal_reference: int | None
    picture_order_count: int | None
    offset: int
    size: int
    time: float
    """The total duration of the pictures coded before it, in seconds."""
    duration: float
    quantiser: float
    buffer_level: int | None
    vbv_delay: int | None
    time_code: str | None
    macroblocks: dict[str, int]
    findings: list[Finding]
    """The first occurrence of each finding in its frame. A first field holds those of both."""
    headers: dict[str, dict[str, int]] | None


@dataclass
class TypeTotals:
    """The totals of the pictures of one type."""

    pictures: int = 0
    size: int = 0
    largest: int = 0
    quantiser_sum: float = 0.0
    quantiser_count: int = 0

    def add(self, picture: Picture) -> None:
        self.pictures += 1
        self.size += picture.size
        self.largest = max(self.largest, picture.size)
        if picture.quantiser:
            self.quantiser_sum += picture.quantiser
            self.quantiser_count += 1


@dataclass
class Inspection:
    container: str | None
    standard: Standard
    sequences: list[Sequence] = field(default_factory=list)
    """The first sequence, and each that differs from the one before."""
    sequence_starts: list[int] = field(default_factory=list)
    """The first coded frame of each."""
    pictures: list[Picture] = field(default_factory=list)
    """The pictures that were to be kept, in coding order."""
    types: dict[str, TypeTotals] = field(default_factory=dict)
    frames: int = 0
    duration: float = 0.0
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def picture_count(self) -> int:
        return sum(totals.pictures for totals in self.types.values())

    @property
    def size(self) -> int:
        return sum(totals.size for totals in self.types.values())

    @property
    def bit_rate(self) -> float:
        """The mean rate, in bits a second."""
        return 8 * self.size / (self.duration or 1)

    @property
    def errors(self) -> int:
        return sum(finding.severity == "error" for finding in self.findings)

    @property
    def warnings(self) -> int:
        return len(self.findings) - self.errors


def inspect(
    source: Source,
    *,
    stream: int = 0,
    keep: float = float("inf"),
    headers: int = 0,
    on_picture: Callable[[Picture, float | None], None] = lambda *_: None,
) -> Inspection:
    """Reads a whole video in a codec that has a checker. Raises InputError for any other.

    The result keeps the first `keep` pictures, and the first `headers` have their headers' fields.
    `on_picture` is given every picture in coding order, and the share of the source read so far.
    """
    with closing(VideoTrack(source, stream, sequential=True)) as track:
        inspector = _Inspector(track, headers)

        def release(min_waiting: int, max_waiting: int) -> None:
            while picture := inspector.take_picture(min_waiting, max_waiting):
                if len(inspector.inspection.pictures) < keep:
                    inspector.inspection.pictures.append(picture)
                on_picture(picture, track.input.progress)

        for item in inspector.checks:
            if not isinstance(item, tuple):
                inspector.add(item)
                release(_MIN_WAITING, _MAX_WAITING)
        release(0, 0)
        with track.input.blamed():
            return inspector.finish()


class _Inspector:
    """Joins each of the checker's records with its findings and its place in display order."""

    def __init__(self, track: VideoTrack, headers: int) -> None:
        mapper = track.codec.mapper and track.codec.mapper()
        self.checks = CheckerPass(track, mapper, frame_findings=True)
        demuxer = track.demuxer
        container = None
        if demuxer and demuxer.format != track.codec.bare_format:
            container = demuxer.container.format.long_name
        self.inspection = Inspection(container, self.checks.standard)
        self._is_capture = demuxer is not None and demuxer.format == "mpegts"
        self._headers_wanted = headers
        self._last_frame = -1
        self._waiting: deque[Picture] = deque()
        self._frame_findings: dict[int, list[_core.StreamFinding]] = {}

    def add(self, record: Record) -> None:
        inspection = self.inspection
        sequence = Sequence.of(record.sequence)
        if not inspection.sequences or inspection.sequences[-1] != sequence:
            inspection.sequences.append(sequence)
            inspection.sequence_starts.append(record.frame)
        picture = Picture(
            frame=record.frame,
            display_index=None,
            display_time=None,
            sequence=len(inspection.sequences) - 1,
            type=record.picture_type,
            structure=record.structure,
            # Each codec's record has only its own of these fields.
            temporal_reference=getattr(record, "temporal_reference", None),
            picture_order_count=getattr(record, "picture_order_count", None),
            vbv_delay=getattr(record, "vbv_delay", None),
            time_code=getattr(record, "time_code", None),
            offset=record.offset,
            size=record.size,
            time=inspection.duration,
            duration=record.duration,
            quantiser=record.quantiser,
            buffer_level=record.buffer_level,
            macroblocks=record.macroblocks,
            findings=[],
            headers=record.headers if self._headers_wanted > 0 else None,
        )
        self._headers_wanted -= 1
        inspection.frames += record.frame != self._last_frame
        inspection.duration += record.duration
        inspection.types.setdefault(picture.type, TypeTotals()).add(picture)
        self._last_frame = record.frame
        self._waiting.append(picture)

    def take_picture(self, min_waiting: int, max_waiting: int) -> Picture | None:
        """Returns the oldest picture, once all is known of it."""
        if len(self._waiting) <= min_waiting:
            return None
        displayed = self.checks.numbers.displayed(self._waiting[0].frame)
        if displayed is None and len(self._waiting) <= max_waiting:
            return None
        picture = self._waiting.popleft()
        if displayed:
            picture.display_index, picture.display_time = displayed
        for finding in self.checks.checker.take_frame_findings():
            self._frame_findings.setdefault(finding.picture or 0, []).append(finding)
        picture.findings = self._converted(self._frame_findings.pop(picture.frame, []))
        # What is left of earlier frames belongs to pictures whose headers could not be read.
        for frame in [frame for frame in self._frame_findings if frame < picture.frame]:
            del self._frame_findings[frame]
        return picture

    def finish(self) -> Inspection:
        inspection = self.inspection
        if not inspection.frames:
            raise InputError("it has no picture that can be read")
        findings = self._converted(self.checks.checker.findings)
        inspection.findings = sorted(findings, key=lambda finding: finding.severity != "error")
        inspection.notes = list(self.checks.checker.notes)
        if error := self.checks.decoding_error:
            start = self.checks.decoded_frames
            inspection.notes.append(f"frames have no display index from {start:,} on: {error}")
        return inspection

    def _converted(self, sources: list[_core.StreamFinding]) -> list[Finding]:
        findings = [finding_of(each, self.checks.standard) for each in sources]
        findings = [with_both_numbers(finding, self.checks.numbers) for finding in findings]
        return as_capture(findings) if self._is_capture else findings
