"""What the commands share that take many files and folders."""

import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import click

from macroblock.batch.files import Search, find_videos
from macroblock.batch.runner import Outcome, run_batch, workers
from macroblock.cli import common
from macroblock.video.reader import counted

Item = TypeVar("Item")
Result = TypeVar("Result")

jobs_option = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=1),
    metavar="N",
    help="Files to work on at once.  [default: one for each core]",
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster, whose workers see the files at the same paths.",
)


def videos_named(names: Iterable[str]) -> Search:
    """Finds the files that are named, and the videos in the folders that are named."""
    search = find_videos(names)
    if "-" in search.videos and len(search.videos) > 1:
        raise click.UsageError("standard input (-) cannot be mixed with other inputs")
    if search.passed_over:
        common.say_notes([f"passed over {counted(search.passed_over, 'file')} with no video"])
    return search


def each_video(
    work: Callable[[str], Result], search: Search, *, jobs: int | None, scheduler: str | None
) -> Iterator[Outcome[str, Result]]:
    """Yields each video's outcome in turn, under its name as given. Every error names its file."""
    if scheduler is not None and "-" in search.videos:
        raise click.UsageError("a cluster cannot read standard input; name a file")
    for folder, problem in search.problems:
        yield Outcome(folder, None, problem)
    paths = [name if scheduler is None else str(Path(name).absolute()) for name in search.videos]
    with closing(each(work, paths, jobs=jobs, scheduler=scheduler)) as outcomes:
        for name, done in zip(search.videos, outcomes, strict=True):
            error = done.error and f"{name}: {done.error.removeprefix(f'{done.item}: ')}"
            yield Outcome(name, done.result, error, done.seconds)


def each(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    jobs: int | None,
    scheduler: str | None,
) -> Generator[Outcome[Item, Result], None, None]:
    """Yields each item's outcome in turn, and shows a count on a terminal meanwhile."""
    with (
        workers(len(items), jobs=jobs, scheduler=scheduler) as executor,
        closing(run_batch(work, items, executor)) as outcomes,
    ):
        for done in range(len(items)):
            with status_line() as show:
                show(f"{done:,} of {len(items):,} done" if len(items) > 1 else "")
                outcome = next(outcomes)
            yield outcome


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yields a function that shows a few words on a terminal, until the block ends."""
    width = 0

    def show(text: str) -> None:
        nonlocal width
        if (text or width) and sys.stderr.isatty():
            click.echo(f"\r{' ' * width}\r{text}", nl=False, err=True)
            width = len(text)

    try:
        yield show
    finally:
        show("")
