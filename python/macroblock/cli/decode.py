"""`macroblock decode`."""

from pathlib import Path
from typing import Any

import click

import macroblock as mb
from macroblock.cli import common
from macroblock.codecs.table import codec_named
from macroblock.containers import frame_writer
from macroblock.containers.output import suffix_of
from macroblock.video.conforming import Conformer, survey
from macroblock.video.reader import counted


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

    Each coded frame of MPEG-1/2 is written once. Other codecs are decoded by FFmpeg.
    """
    suffix = ".yuv" if raw else suffix_of(output) or ".y4m"
    images = suffix in frame_writer.IMAGE_SUFFIXES
    if not images and suffix not in (".y4m", ".yuv"):
        known = ", ".join((".y4m", ".yuv", *frame_writer.IMAGE_SUFFIXES))
        raise click.UsageError(f"frames cannot be written to {suffix}; use one of {known}")
    destination = common.destination_named(output)
    with (
        mb.read(common.source_named(source), **reading) as reader,
        common.progress("Decoding") as advance,
    ):
        watched = common.Watched(reader, advance)
        footage, frames = survey(reader, watched)
        # Y4M has one rate, so a variable one must be evened out for the duration to hold.
        retimed = suffix == ".y4m" and not codec_named(reader.codec).states_frame_rate
        conformer = Conformer(None if images else footage.layout, footage.rate if retimed else None)
        frames = conformer.conform(frames)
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
    common.say_written(output, summary, report, reader.notes + conformer.notes, as_json)
