"""`macroblock decode`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from macroblock.cli import common
from macroblock.codecs.table import codec_named
from macroblock.containers import frame_writer
from macroblock.containers.output import suffix_of
from macroblock.containers.video_track import VideoTrack
from macroblock.media.frame import HLG, PQ, Frame
from macroblock.media.validation import check_span
from macroblock.video.conforming import Conformer, survey
from macroblock.video.programme import survey_programme
from macroblock.video.reader import counted
from macroblock.video.reading import read_track, select_span


@click.command("decode")
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option("--raw", is_flag=True, help="Write bare planes, whatever OUT is called.")
@common.span_options
@common.stream_option
@common.strict_option
@common.threads_option
@common.overwrite_option
@common.json_option
def command(
    source: str,
    output: str,
    raw: bool,
    overwrite: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Decode to Y4M, bare YUV or numbered images.

    OUT is a .y4m or .yuv file, - for Y4M on standard output, or an image name such as
    frames/%04d.png or shot.jpg (which gives shot-000000.jpg and so on).

    The output is upright, eight-bit and limited-range. Each coded frame of MPEG-1/2 is written
    once. A variable frame rate is evened out for Y4M.
    """
    suffix = ".yuv" if raw else suffix_of(output) or ".y4m"
    images = suffix in frame_writer.IMAGE_SUFFIXES
    if not images and suffix not in (".y4m", ".yuv"):
        known = ", ".join((".y4m", ".yuv", *frame_writer.IMAGE_SUFFIXES))
        raise click.UsageError(f"frames cannot be written to {suffix}; use one of {known}")
    destination = common.destination_named(output)
    start, end = reading.pop("start"), reading.pop("end")
    check_span(start, end)
    track = VideoTrack(common.source_named(source), **reading)
    programme = None if images else survey_programme(track, start, end)
    select_span(track, start, end)
    with (
        read_track(track) as reader,
        common.progress("Decoding") as advance,
    ):
        watched = common.Watched(reader, advance)
        footage, frames = survey(reader, watched, programme)
        # Y4M has one rate, so a variable one must be evened out for the duration to hold.
        retimed = suffix == ".y4m" and not codec_named(reader.codec).states_frame_rate
        conformer = Conformer(None if images else footage.layout, footage.rate if retimed else None)
        scans: set[bool | None] = set()
        frames = conformer.conform(_noting_scans(frames, scans))
        if images:
            frame_writer.write_images(frames, Path(output), overwrite=overwrite)
        elif suffix == ".yuv":
            frame_writer.write_yuv(frames, destination, overwrite=overwrite)
        else:
            frame_writer.write_y4m(frames, footage, destination, overwrite=overwrite)
    count = watched.count + conformer.repeated - conformer.dropped
    report = {
        "codec": reader.codec,
        "width": footage.layout.width,
        "height": footage.layout.height,
        "chroma": footage.layout.chroma,
        "fps": float(footage.rate),
        "frame_count": count,
        "damaged_frames": conformer.damaged,
        "skipped_frames": reader.skipped_pictures,
        "skipped_bytes": reader.skipped_bytes,
    }
    summary = f"{counted(count, 'frame')} of {footage.layout}"
    notes = reader.notes + conformer.notes
    if footage.layout.colour[1] in (PQ, HLG):
        notes.append("the video is HDR, which this file cannot say; it was not tone-mapped")
    if suffix == ".y4m" and len(scans) > 1:
        notes.append("the interlace or the field order changes, and Y4M states only one")
    common.say_written(output, summary, report, notes, as_json)


def _noting_scans(frames: Iterable[Frame], scans: set[bool | None]) -> Iterator[Frame]:
    for frame in frames:
        scans.add(frame.top_field_first if frame.interlaced else None)
        yield frame
