"""The pieces of a benchmark's work. Each is a value that any worker can be sent, and can run."""

import math
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from macroblock.batch.external import Usage
from macroblock.bench import html
from macroblock.bench.clips import GENERATED, Clip, ClipSource
from macroblock.bench.encoders import Encoded, Encoder, Library, Setting
from macroblock.bench.results import ClipResult, Crop, Match, Point, this_machine
from macroblock.codecs.ffmpeg import packet_of
from macroblock.codecs.table import codec_named
from macroblock.containers.demuxer import Demuxer
from macroblock.containers.source import Input
from macroblock.errors import InputError
from macroblock.media.quality import overall_psnr
from macroblock.video.comparison import Comparison, MismatchError, Options, compare_frames
from macroblock.video.raw import RawFrame
from macroblock.video.reading import decode

Verifier = Callable[[Path | bytes], list[str]]
"""Takes a stream, and returns the errors that it has."""

# A shorter run is repeated until this many seconds have passed, which covers a coarse clock.
_MIN_SECONDS = 0.03
# CPU time is the whole process's, and a cluster's worker may run several jobs in one process.
_one_job_at_a_time = threading.Lock()


def run_job(job: "ClipJob | PointJob | CropJob | DecodeJob") -> Any:
    with _one_job_at_a_time:
        return job.run()


@dataclass(frozen=True)
class ClipJob:
    """Loads a clip, to learn what it is before any encoder starts."""

    source: ClipSource

    def run(self) -> ClipResult:
        clip = self.source.load()
        return ClipResult(
            self.source.path or GENERATED,
            *clip.size,
            frames=len(clip.frames),
            machine=this_machine(),
            fps=float(clip.rate),
            sample_format=str(clip.format),
            digest=clip.digest,
            notes=list(clip.notes),
        )


@dataclass(frozen=True)
class PointJob:
    """Encodes a clip at one point, keeps the best time of the repeats, and scores the result."""

    source: ClipSource
    encoder: Encoder
    setting: Setting
    repeats: int
    vmaf_model: str | None
    verifier: Verifier | None = None
    scored: Point | None = None
    """The result of an earlier run, if only the times are to be taken again."""

    def run(self) -> Point:
        clip = self.source.load()
        with _scratch_folder() as scratch:
            usages = []
            for _ in range(self.repeats):
                encoded, usage = self._timed_encode(clip, scratch)
                usages.append(usage)
            bitrate = _bitrate(clip, encoded)
            is_unchanged = self.scored and self.scored.bitrate == bitrate
            point = self.scored if self.scored and is_unchanged else self._score(clip, encoded)
        cpu_seconds = min(usage.cpu_seconds for usage in usages)
        return replace(
            point,
            fps=len(clip.frames) / cpu_seconds,
            cpu_seconds=cpu_seconds,
            wall_seconds=min(usage.wall_seconds for usage in usages),
            peak_memory=max(usage.peak_memory or 0 for usage in usages) or None,
            processor=this_machine()["processor"],
            is_timed_now=True,
        )

    def _timed_encode(self, clip: Clip, scratch: Path) -> tuple[Encoded, Usage]:
        runs = 0
        cpu_seconds = wall_seconds = 0.0
        while not cpu_seconds or max(cpu_seconds, wall_seconds) < _MIN_SECONDS:
            encoded = self.encoder.encode(clip, self.setting, scratch)
            runs += 1
            cpu_seconds += encoded.usage.cpu_seconds
            wall_seconds += encoded.usage.wall_seconds
        return encoded, Usage(cpu_seconds / runs, wall_seconds / runs, encoded.usage.peak_memory)

    def _score(self, clip: Clip, encoded: Encoded) -> Point:
        name = self.encoder.name
        # An encoder may choose a smaller size, so its frames are scaled back as a player would.
        options = Options(self.vmaf_model, offset=0, scale=True)
        try:
            result = compare_frames(clip.frames, encoded.decode(clip.size), options)
        except MismatchError as error:
            counts = str(error).partition(";")[0]
            raise InputError(f"{name} must write one frame for each, but {counts}") from None
        except InputError as error:
            raise InputError(f"what {name} wrote cannot be scored: {error}") from None
        worst = result.worst(math.ceil(len(result.frames) / 10))
        findings, notes = self._verify(encoded)
        return Point(
            self.encoder.describe(self.setting),
            _bitrate(clip, encoded),
            psnr=result.psnr_y,
            ssim=result.ssim,
            fps=1,
            psnr_u=result.psnr_u,
            psnr_v=result.psnr_v,
            vmaf=result.vmaf,
            worst_psnr=overall_psnr(frame.psnr_y for frame in worst),
            worst_frames=[frame.index for frame in worst[:5]],
            asked_bitrate=self.encoder.asked_bitrate(self.setting),
            findings=findings,
            notes=[*_notes_on(result), *notes],
        )

    def _verify(self, encoded: Encoded) -> tuple[list[str] | None, list[str]]:
        if self.verifier is None:
            return None, []
        if not codec_named(encoded.codec).checker:
            return None, [f"its {encoded.codec} is not verified: there is no checker for that"]
        return self.verifier(encoded.path or b"".join(encoded.packets)), []


@dataclass(frozen=True)
class CropJob:
    """Crops a clip's middle frame where it has most detail: as an encoder gives it, or as it is."""

    source: ClipSource
    encoder: Encoder | None = None
    setting: Setting | None = None

    def run(self) -> Crop:
        clip = self.source.load()
        index = len(clip.frames) // 2
        original = clip.frames[index]
        rows, columns = html.busiest_crop(_detail(original, clip.frames[max(0, index - 2)]))
        if self.encoder is None or self.setting is None:
            caption = f"The source: frame {index}, at x={columns.start}, y={rows.start}"
            return Crop(caption, html.data_url(original.to_rgb()[rows, columns]))
        with _scratch_folder() as scratch:
            encoded = self.encoder.encode(clip, self.setting, scratch)
            frame = next(islice(encoded.decode(clip.size), index, None))
        # It is shown in the source's colours, since the Y4M file told the encoder of none.
        frame = replace(frame.converted(original.format, clip.size), matrix=original.matrix)
        rate = f"{_bitrate(clip, encoded) / 1000:,.0f} kbit/s"
        caption = f"{self.encoder.name} at {self.encoder.describe(self.setting)}: {rate}"
        return Crop(caption, html.data_url(frame.to_rgb()[rows, columns]))


@dataclass(frozen=True)
class DecodeJob:
    """Times our MPEG-2 decoder and FFmpeg's in turn, so that a busy machine slows both alike."""

    source: ClipSource
    repeats: int

    def run(self) -> Match:
        packets = self._own_packets() or self._encoded_packets()
        stream = b"".join(packets)
        parsed = [*map(packet_of, packets), None]

        def ours() -> int:
            return sum(1 for _ in decode(stream, threads=1))

        def theirs() -> int:
            decoder = av.CodecContext.create("mpeg2video", "r")
            decoder.thread_count = 1
            frames = 0
            for packet in parsed:
                with suppress(av.FFmpegError):
                    frames += len(decoder.decode(packet))
            if not frames:
                raise InputError("FFmpeg decodes no frame of it")
            return frames

        turns = [(_speed(ours), _speed(theirs)) for _ in range(3 * self.repeats)]
        ours_fps, peer_fps = map(max, zip(*turns, strict=True))
        return Match("decode", "macroblock", "FFmpeg", ours_fps, peer_fps, ours_fps / peer_fps)

    def _own_packets(self) -> list[bytes]:
        """Returns the start of the clip's own stream, if that is MPEG-1/2."""
        if self.source.path is None:
            return []
        with closing(Input(self.source.path)) as opened, opened.blamed():
            if opened.kind == "y4m":
                return []
            demuxer = Demuxer(opened, 0)
            if codec_named(demuxer.codec).name != "mpeg2":
                return []
            packets = (bytes(packet) for packet, _ in demuxer.packets())
            from_header = dropwhile(lambda data: b"\0\0\1\xb3" not in data, packets)
            return list(islice(from_header, self.source.count))

    def _encoded_packets(self) -> list[bytes]:
        clip = replace(self.source, is_reduced=True).load()
        encoder = replace(Library.parse("mpeg2video"), gop=12)
        return encoder.encode(clip, Setting("4"), Path()).packets


def _speed(decode_all: Callable[[], int]) -> float:
    start = time.process_time()
    frames = decode_all()
    while (seconds := time.process_time() - start) < _MIN_SECONDS:
        frames += decode_all()
    return frames / seconds


def _bitrate(clip: Clip, encoded: Encoded) -> float:
    return float(8 * encoded.size * clip.rate / len(clip.frames))


def _notes_on(result: Comparison) -> list[str]:
    """Rewords the notes of a comparison, without its advice on the options of `compare`."""
    return [
        note.partition("; --")[0].replace("the distorted video", "its output")
        for note in result.notes
    ]


def _detail(frame: RawFrame, earlier: RawFrame) -> Any:
    """Scores moving texture, where encoders differ most. The cap keeps captions from winning."""
    luma = frame.planes[0].astype(np.float32)
    cap = 24 << frame.format.depth - 8
    texture = sum(np.abs(slope) for slope in np.gradient(luma))
    return np.minimum(texture, cap) + np.minimum(np.abs(luma - earlier.planes[0]), cap)


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="macroblock-") as name:
        yield Path(name)
