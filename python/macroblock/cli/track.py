"""`macroblock track`."""

import re
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import macroblock as mb
from macroblock.cli import common
from macroblock.containers.source import rereadable

if TYPE_CHECKING:
    from macroblock.tracking.annotations import Start

_PARTS = "objects,masks,headers,overlay,alpha"


class BoxType(click.ParamType):  # type: ignore[type-arg]
    name = "X,Y,W,H"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        sides = re.split(r"\s*,\s*|\s+", value.strip("()[] "))
        if len(sides) != 4 or not all(re.fullmatch(r"-?[0-9]{1,9}(\.[0-9]*)?", s) for s in sides):
            self.fail(f"{value!r} is not x, y, width and height, such as 40,30,120,90", param, ctx)
        return tuple(map(float, sides))


@click.command("track")
@click.argument("source", metavar="IN")
@click.option(
    "--box", "boxes", type=BoxType(), multiple=True, help="A box around an object. Repeatable."
)
@click.option("--mask", metavar="PNG", help="The objects' pixels, as palette indices or greys.")
@click.option(
    "--start",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="The frame that the boxes or the mask are of, from 0.",
)
@click.option(
    "--correct",
    "corrections",
    type=(click.IntRange(min=0), str),
    multiple=True,
    metavar="N PNG",
    help="Give objects again, or new ones, at a later frame.",
)
@click.option("--end", type=click.IntRange(min=1), metavar="N", help="Stop before frame N.")
@click.option("--frames", type=click.IntRange(min=1), metavar="N", help="Stop after N frames.")
@click.option(
    "--method",
    type=click.Choice(["layers", "published"]),
    default="layers",
    help="Ours, which is the default, or Yang and Won's.",
)
@click.option(
    "-o",
    "--output",
    default="macroblock-track",
    show_default=True,
    metavar="FOLDER",
    help="Where to export.",
)
@click.option("--parts", default=_PARTS, show_default=True, metavar="LIST", help="What to export.")
@click.option(
    "--alpha-format",
    type=click.Choice(["mov", "mkv", "webm"]),
    default="mov",
    show_default=True,
    help="The format of each object's video.",
)
@common.overwrite_option
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", help="The page's port. [default: any]"
)
@click.option("--no-browser", is_flag=True, help="Print the page's address, and do not open it.")
@common.stream_option
@common.strict_option
@common.threads_option
@common.json_option
def command(
    source: str,
    boxes: tuple[tuple[float, ...], ...],
    mask: str | None,
    start: int,
    end: int | None,
    corrections: tuple[tuple[int, str], ...],
    method: str,
    output: str,
    parts: str,
    port: int | None,
    no_browser: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Follow the outlines of objects through any video, and export them to a folder.

    Give the objects with --box or --mask. With neither, choose them on a page in the browser.
    """
    on_page = not boxes and mask is None
    if boxes and mask is not None:
        raise click.UsageError("give the objects with --box or with --mask, not both")
    if on_page and corrections:
        raise click.UsageError("--correct needs --box or --mask; the page has its own corrections")
    if not on_page and (port is not None or no_browser):
        raise click.UsageError(
            "--port and --no-browser are for the page: leave out --box and --mask"
        )
    if output == "-":
        raise click.UsageError("the export is a folder, and cannot go to standard output")
    if len(dict(corrections)) < len(corrections):
        raise click.UsageError("--correct names a frame twice; put its objects in one mask")
    if end is not None:
        if settings["frames"] is not None:
            raise click.UsageError("say where to stop with --end or with --frames, not both")
        if end <= start:
            raise click.UsageError(f"--end is frame {end}; it must be after --start, {start}")
        settings["frames"] = end - start
    reading = {name: settings.pop(name) for name in ("threads", "stream", "strict")}
    export: dict[str, Any] = settings | {
        "parts": [part.strip() for part in parts.split(",") if part.strip()]
    }
    if on_page:
        manifest = _run_page(
            source, Path(output), export, reading, method, start, port or 0, not no_browser
        )
    else:
        first: Start = list(boxes) if mask is None else mb.read_mask(common.source_named(mask))
        later = {index: mb.read_mask(name) for index, name in corrections}
        with common.progress("Tracking") as advance:
            manifest = mb.export_track(
                common.source_named(source),
                first,
                output,
                method=method,
                start=start,
                corrections=later,
                progress=advance,
                **export,
                **reading,
            )
    if manifest:
        _report(output, manifest, as_json)
    else:
        common.say_notes(["nothing was exported"])


def _run_page(
    source: str,
    folder: Path,
    settings: dict[str, Any],
    reading: dict[str, Any],
    method: str,
    start: int,
    port: int,
    open_browser: bool,
) -> dict[str, Any] | None:
    """Serves the page until it is closed or Ctrl-C. Returns the manifest of its last export."""
    from macroblock.tracking.export.exporter import Export
    from macroblock.tracking.export.folder import check_folder
    from macroblock.web.track.project import Project
    from macroblock.web.track.server import serve

    export = Export(folder, **settings)
    check_folder(folder, export.overwrite)

    def announce(address: str) -> None:
        click.echo(f"Choose the objects at {address} (Ctrl-C stops)", err=True)
        if open_browser:  # Some browsers return only when they close.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="macroblock-")))
        _, video = stack.enter_context(rereadable(common.source_named(source)))
        project = Project(Path(str(video)), scratch, export, reading, method=method, start=start)
        stack.enter_context(closing(project))
        with suppress(KeyboardInterrupt):
            serve(project, port, announce)
    return project.exported


def _report(output: str, manifest: dict[str, Any], as_json: bool) -> None:
    from macroblock.video.reader import counted

    notes = manifest.pop("notes")
    for loss in [] if as_json else manifest["losses"]:
        sequel = "" if loss["found"] is None else f"; it is back at frame {loss['found']}"
        notes.append(
            f"lost object {loss['number']} at frame {loss['frame']}: {loss['reason']}{sequel}"
        )
    objects, frames = len(manifest["objects"]), manifest["frame_count"]
    summary = f"{counted(objects, 'object')} in {counted(frames, 'frame')}"
    common.say_written(output, summary, manifest, notes, as_json)
