"""`macroblock demo`."""

import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click
from PIL import Image

import macroblock as mb
from macroblock.cli import common
from macroblock.codecs.mpeg2_encoder import encoder_for
from macroblock.codecs.table import CODECS
from macroblock.containers.output import check_free, whole_files
from macroblock.containers.packet_writer import PacketWriter
from macroblock.demo import street_scene
from macroblock.detection.export import job
from macroblock.detection.export.overlay import draw
from macroblock.detection.settings import Settings
from macroblock.media.layout import Footage, Layout
from macroblock.media.quality import overall_psnr
from macroblock.video.conforming import Conformer, survey
from macroblock.video.reader import counted

_VIDEO, _OVERLAY, _PICTURE, _SHEET = _FILES = "demo.mpg", "overlay.mp4", "frame.png", "events.png"


@dataclass
class Figures:
    width: int
    height: int
    frame_count: int = 0
    bitrate: int = 0
    compression: float = 0
    psnr: float = 0
    encode_fps: float = 0
    decode_fps: float = 0
    ffmpeg_decode_fps: float = 0
    object_count: int = 0
    event_count: int = 0
    detect_fps: float = 0


@click.command("demo")
@click.argument("video", required=False)
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="macroblock-demo",
    show_default=True,
    help="Where to leave the files.",
)
@click.option(
    "--frames",
    "count",
    type=click.IntRange(min=1),
    default=125,
    show_default=True,
    help="The maximum number of frames to encode.",
)
@common.span_options
@common.overwrite_option
@common.json_option
def command(
    video: str | None, folder: Path, count: int, overwrite: bool, as_json: bool, **span: Any
) -> int:
    """Encode a generated scene or the start of VIDEO, verify it, and find what moves in it."""
    for name in _FILES:
        check_free(folder / name, overwrite)
    with whole_files(folder, overwrite=overwrite) as scratch:
        if video is None:
            layout = Layout.of(next(street_scene.street_scene(1)))
            footage = Footage(layout, Fraction(street_scene.FPS))
            figures = _encode(
                footage, street_scene.street_scene(count, arriving=True), count, scratch / _VIDEO
            )
        else:
            with mb.read(common.source_named(video), **span) as reader:
                figures = _encode(*survey(reader, reader), count, scratch / _VIDEO)
        with common.progress("Verifying") as advance:
            report = mb.verify(scratch / _VIDEO, on_frame=advance)
        _time_decoders(scratch / _VIDEO, figures)
        _detect(scratch, figures)
    files = [str(folder / name) for name in _FILES]
    if as_json:
        findings = [asdict(finding) for finding in report.findings]
        common.say_json({"ok": report.ok, **asdict(figures), "findings": findings, "files": files})
    else:
        _show(video or "a generated street", figures, report, files)
    return 0 if report.ok else 1


def _encode(footage: Footage, frames: Iterable[mb.Frame], count: int, path: Path) -> Figures:
    encoder = encoder_for(footage, measure=True)
    frames = islice(Conformer(encoder.layout, encoder.fps).conform(frames), count)
    psnrs: list[float] = []
    seconds = 0.0
    with (
        path.open("wb") as file,
        PacketWriter(file, CODECS["mpeg2"], "mpg") as writer,
        common.progress("Encoding") as advance,
    ):
        writer.start(encoder)
        for frame in chain(frames, [None]):
            start = time.perf_counter()
            packets = encoder.encode(frame) if frame else encoder.flush()
            seconds += time.perf_counter() - start
            for packet in packets:
                writer.write(packet)
                assert packet.psnr
                psnrs.append(packet.psnr[0])
                advance(writer.frames / count)
    width, height = encoder.layout.width, encoder.layout.height
    return Figures(
        width,
        height,
        frame_count=writer.frames,
        bitrate=round(8 * writer.video_bytes * encoder.fps / writer.frames),
        compression=1.5 * width * height * writer.frames / writer.video_bytes,
        psnr=overall_psnr(psnrs),
        encode_fps=writer.frames / seconds,
    )


def _time_decoders(path: Path, figures: Figures) -> None:
    """Times both decoders on one thread, from packets in memory. Each keeps its best of three."""
    import av

    from macroblock.codecs.ffmpeg import packet_of

    with path.open("rb") as file, av.open(file, "r") as container:
        packets = [bytes(packet) for packet in container.demux(video=0) if packet.size]
    stream = b"".join(packets)
    for _ in range(3):
        start = time.perf_counter()
        frames = sum(1 for _ in mb.decode(stream, threads=1))
        figures.decode_fps = max(figures.decode_fps, frames / (time.perf_counter() - start))
        decoder = av.CodecContext.create("mpeg2video", "r")
        decoder.thread_count = 1
        start = time.perf_counter()
        frames = sum(len(decoder.decode(p)) for p in [*map(packet_of, packets), None])
        speed = frames / (time.perf_counter() - start)
        figures.ffmpeg_decode_fps = max(figures.ffmpeg_decode_fps, speed)


def _detect(folder: Path, figures: Figures) -> None:
    """Draws on the encoded video, and times the detector alone on one thread."""
    video = folder / _VIDEO
    with common.progress("Detecting") as advance:
        summary = job.run(
            job.Job(str(video), overlay=str(folder / _OVERLAY), sheet=str(folder / _SHEET)), advance
        )
    figures.object_count = summary.object_count
    figures.event_count = len(summary.events)
    for _ in range(3):
        start = time.perf_counter()
        detections = mb.detect(video, threads=1)
        # A late frame is preferred, because the background is well known by then.
        busiest = max(detections, key=lambda each: (min(len(each.objects), 3), each.index))
        speed = figures.frame_count / (time.perf_counter() - start)
        figures.detect_fps = max(figures.detect_fps, speed)
    with mb.decode(video) as decoded:
        drawn = draw(next(islice(decoded, busiest.index, None)), busiest, Settings())
    Image.fromarray(drawn.to_rgb()).save(folder / _PICTURE)


def _show(subject: str, figures: Figures, report: mb.Report, files: list[str]) -> None:
    verdict = "every sample equals FFmpeg's decode" if report.ok else "FAILED"
    rows = [
        ("Source", f"{subject}: {figures.frame_count} frames of {figures.width}x{figures.height}"),
        (
            "Encoded",
            f"MPEG-2 at {figures.bitrate / 1000:,.0f} kbit/s ({figures.compression:.0f} to 1), "
            f"luma PSNR {figures.psnr:.1f} dB, {figures.encode_fps:,.0f} frames a second",
        ),
        (
            "Decoded",
            f"{figures.decode_fps:,.0f} frames a second on one thread, "
            f"{figures.decode_fps / figures.ffmpeg_decode_fps:.1f} times FFmpeg's speed",
        ),
        ("Verified", verdict),
        *(("", finding.message) for finding in report.findings),
        (
            "Detected",
            f"{counted(figures.object_count, 'object')} in "
            f"{counted(figures.event_count, 'event')}, "
            f"without decoding a pixel, {figures.detect_fps:,.0f} frames a second on one thread",
        ),
        ("Files", ", ".join(files)),
    ]
    for label, text in rows:
        click.echo(f"{click.style(f'{label:9}', bold=True)} {common.printable(text)}")
