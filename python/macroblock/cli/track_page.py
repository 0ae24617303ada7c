"""`macroblock track` with no objects given: serves the page on which they are chosen."""

import shutil
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import click

from macroblock.cli import common
from macroblock.tracking.export.exporter import Export
from macroblock.tracking.export.folder import check_folder
from macroblock.web.track.project import Project
from macroblock.web.track.server import serve


def run_page(
    source: str,
    folder: Path,
    settings: dict[str, Any],
    reading: dict[str, Any],
    method: str,
    start: int,
    port: int,
    open_browser: bool,
) -> dict[str, Any] | None:
    """Until the page is finished with, or Ctrl-C. Gives the manifest of its last export."""
    export = Export(folder, **settings)
    check_folder(folder, export.overwrite)

    def announce(address: str) -> None:
        click.echo(f"Choose the objects at {address} (Ctrl-C stops)", err=True)
        if open_browser:  # some browsers return only when they close
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="macroblock-")))
        video = _rereadable(source, scratch)
        project = Project(video, scratch, export, reading, method=method, start=start)
        stack.enter_context(closing(project))
        with suppress(KeyboardInterrupt):
            serve(project, port, announce)
    return project.exported


def _rereadable(name: str, scratch: Path) -> Path:
    """The page reads the video many times, so a pipe is first copied to a file."""
    source = common.source_named(name)
    if isinstance(source, str) and not Path(source).is_fifo():
        return Path(source)
    with ExitStack() as stack:
        pipe = stack.enter_context(Path(source).open("rb")) if isinstance(source, str) else source
        shutil.copyfileobj(pipe, stack.enter_context((scratch / "input").open("wb")))
    return scratch / "input"
