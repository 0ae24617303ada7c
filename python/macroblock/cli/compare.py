"""`macroblock compare`."""

import csv
import io
import json
from contextlib import ExitStack
from dataclasses import asdict, astuple, fields
from functools import partial
from typing import Any

import click

from macroblock.bench.comparison_page import SCORE_HEADS, comparison_page, description, score_rows
from macroblock.cli import common
from macroblock.containers.output import suffix_of, whole_file
from macroblock.containers.source import Source, rereadable
from macroblock.video.comparison import Comparison, Thresholds, compare
from macroblock.video.measures import VMAF_MODELS, FrameQuality

_minimum = partial(click.option, type=float, metavar="SCORE")


@click.command("compare")
@click.argument("reference")
@click.argument("distorted")
@_minimum("--min-psnr", help="Fail below this PSNR of Y, U or V.")
@_minimum("--min-ssim", help="Fail below this mean SSIM.")
@_minimum("--min-vmaf", help="Fail below this mean VMAF.")
@_minimum("--min-frame-psnr", help="Fail if any frame has a lower luma PSNR.")
@_minimum("--min-frame-ssim", help="Fail if any frame has a lower SSIM.")
@_minimum("--min-frame-vmaf", help="Fail if any frame has a lower VMAF.")
@click.option("--vmaf/--no-vmaf", default=True, help="VMAF takes most of the time.  [default: on]")
@click.option(
    "--vmaf-model",
    type=click.Choice(VMAF_MODELS),
    default=VMAF_MODELS[0],
    show_default=True,
    help="The model that scores VMAF.",
)
@click.option(
    "--offset", type=int, metavar="K", help="Pair distorted frame N with reference frame N+K."
)
@click.option("--shortest", is_flag=True, help="Stop at the end of the shorter video.")
@click.option("--scale", is_flag=True, help="Scale DISTORTED to the size of REFERENCE.")
@click.option("--start", type=float, metavar="SECONDS", help="Where to start in REFERENCE.")
@click.option("--end", type=float, metavar="SECONDS", help="Where to stop in REFERENCE.")
@click.option(
    "--output",
    "-o",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="An .html page with the worst frames, or each frame's scores as .csv or .json.",
)
@click.option(
    "--worst",
    type=click.IntRange(1, 20),
    default=3,
    show_default=True,
    metavar="N",
    help="How many frames the page shows.",
)
@common.threads_option
@common.overwrite_option
@common.json_option
def command(
    reference: str,
    distorted: str,
    vmaf: bool,
    vmaf_model: str,
    outputs: tuple[str, ...],
    worst: int,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Measure the PSNR, SSIM and VMAF of DISTORTED against REFERENCE, at their own bit depth.

    The exit code is 1 if a score is below its minimum. It is 2 if the videos differ in size or
    length, or seem to be offset.
    """
    thresholds = Thresholds(**{each.name: options.pop(each.name) for each in fields(Thresholds)})
    if thresholds.needs_vmaf and not vmaf:
        raise click.UsageError("a minimum for VMAF cannot go with --no-vmaf")
    if reference == distorted == "-":
        raise click.UsageError("only one of the two videos can be standard input")
    for output in outputs:
        if suffix_of(output) not in (".html", ".csv", ".json"):
            raise click.UsageError(f"{output} cannot be written; use .html, .csv or .json")
    with ExitStack() as stack:
        # The files are opened first, so that a long run cannot end in a failure to write them.
        files = {o: stack.enter_context(whole_file(o, overwrite=overwrite)) for o in set(outputs)}
        sources: list[Source] = [common.source_named(name) for name in (reference, distorted)]
        if ".html" in map(suffix_of, outputs):
            sources = [stack.enter_context(rereadable(source))[1] for source in sources]
        first, second = sources
        with common.progress("Comparing") as advance:
            result = compare(first, second, vmaf=vmaf and vmaf_model, on_frame=advance, **options)
        failures = None if thresholds == Thresholds() else thresholds.failures(result)
        names = {"reference": reference, "distorted": distorted}
        report = {**names, "ok": not failures, "failures": failures or [], **asdict(result)}
        for output, file in files.items():
            if suffix_of(output) == ".html":
                text = comparison_page(
                    result, (reference, distorted), (first, second), failures, worst
                )
            elif suffix_of(output) == ".csv":
                text = _frames_as_csv(result)
            else:
                text = json.dumps(common.without_infinity(report), indent=2) + "\n"
            file.write(text.encode())
    if as_json:
        common.say_json(report)
    else:
        common.say_notes(result.notes)
        click.echo(common.printable(f"{distorted} against {reference}: {description(result)}"))
        common.say_table(SCORE_HEADS, score_rows(result))
        for failure in failures or []:
            click.echo(f"{click.style('FAILED', fg='red', bold=True)} {failure}")
    return 1 if failures else 0


def _frames_as_csv(result: Comparison) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(each.name for each in fields(FrameQuality))
    for frame in result.frames:
        writer.writerow(None if value is None else round(value, 6) for value in astuple(frame))
    return text.getvalue()
