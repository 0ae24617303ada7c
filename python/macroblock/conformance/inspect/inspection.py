"""What a stream says about itself: its sequences and its pictures."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from fractions import Fraction

from macroblock import _core
from macroblock.codecs.table import open_checker
from macroblock.conformance.stream_checks import run_checker
from macroblock.containers.source import Source
from macroblock.containers.video_track import VideoTrack
from macroblock.errors import InputError

KINDS = ("intra", "forward", "backward", "bidirectional", "skipped", "lost")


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


@dataclass(frozen=True, slots=True)
class Picture:
    """A coded frame or field."""

    frame: int
    sequence: int
    """The index of its sequence in `Inspection.sequences`."""
    type: str
    structure: str
    temporal_reference: int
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
    headers: dict[str, dict[str, int]] | None


@dataclass
class Inspection:
    container: str | None
    sequences: list[Sequence] = field(default_factory=list)
    """The first sequence, and each that differs from the one before."""
    pictures: list[Picture] = field(default_factory=list)
    """The pictures, in coding order."""
    errors: int = 0
    """The number of findings that are errors."""
    warnings: int = 0

    @property
    def frames(self) -> int:
        return len({picture.frame for picture in self.pictures})

    @property
    def duration(self) -> float:
        return self.pictures[-1].time + self.pictures[-1].duration if self.pictures else 0.0

    @property
    def bit_rate(self) -> float:
        """The mean rate, in bits a second."""
        return 8 * sum(picture.size for picture in self.pictures) / (self.duration or 1)

    def add(self, record: _core.PictureRecord, headers: bool) -> None:
        sequence = Sequence.of(record.sequence)
        if not self.sequences or self.sequences[-1] != sequence:
            self.sequences.append(sequence)
        picture = Picture(
            frame=record.frame,
            sequence=len(self.sequences) - 1,
            type=record.picture_type,
            structure=record.structure,
            temporal_reference=record.temporal_reference,
            offset=record.offset,
            size=record.size,
            time=self.duration,
            duration=record.duration,
            quantiser=record.quantiser,
            buffer_level=record.buffer_level,
            vbv_delay=record.vbv_delay,
            time_code=record.time_code,
            macroblocks=record.macroblocks,
            headers=record.headers if headers else None,
        )
        self.pictures.append(picture)


def inspect(
    source: Source,
    *,
    stream: int = 0,
    headers: int = 0,
    on_picture: Callable[[float | None], None] = lambda _: None,
) -> Inspection:
    """Reads a whole MPEG-1/2 video. The first `headers` pictures keep their headers' fields."""
    track = VideoTrack(source, stream)
    track.require("checker")
    opened, demuxer = track.input, track.demuxer
    bare = demuxer is None or demuxer.format == "mpegvideo"
    inspection = Inspection(demuxer.container.format.long_name if demuxer and not bare else None)
    checker = open_checker(track.codec, pictures=True)
    steps = run_checker(checker, track)
    with closing(opened), opened.blamed():
        for _ in steps:
            for record in checker.take_pictures():
                inspection.add(record, len(inspection.pictures) < headers)
                on_picture(opened.progress)
        if not inspection.pictures:
            raise InputError("it has no picture that can be read")
    inspection.errors = sum(finding.severity == "error" for finding in checker.findings)
    inspection.warnings = len(checker.findings) - inspection.errors
    return inspection
