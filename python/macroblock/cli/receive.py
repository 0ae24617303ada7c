"""`macroblock receive`."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

import macroblock as mb
from macroblock.cli import common

if TYPE_CHECKING:
    from macroblock.rtp import ReceiverStatistics


def _seconds(name: str, text: str, default: float | None = None) -> Callable[[Any], Any]:
    return click.option(name, type=float, default=default, metavar="SECONDS", help=text)


@click.command("receive")
@click.argument("sdp", metavar="SDP")
@click.argument("output", metavar="OUT")
@_seconds("--timeout", "Stop after this much silence; 0 for never.  [default: 10]", 10.0)
@_seconds("--duration", "Stop after this much video.")
@_seconds("--latency", "Wait this long for a missing packet.  [default: 1; 0.2 with no repair]")
@click.option("--listen", metavar="HOST:PORT", help="Instead of the description's address.")
@click.option("--interface", metavar="NAME", help="For multicast.  [default: by the routes]")
@click.option("--container", metavar="SUFFIX", help="Instead of OUT's suffix, as when OUT is -.")
@common.threads_option
@common.overwrite_option
@common.json_option
def command(
    sdp: str,
    output: str,
    timeout: float,
    container: str | None,
    threads: int | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Receive the video that an SDP file describes, until the sender says goodbye.

    OUT's suffix picks the form. The video stays as it came in .m2v, .h264, .h265, .ts, .mpg, .mkv,
    .mov and .mp4. It is decoded for .y4m, .yuv and images. Ctrl-C ends the file and keeps it.
    """
    from macroblock import rtp
    from macroblock.video.reader import counted

    destination = common.destination_named(output)
    with (
        rtp.receive(common.source_named(sdp), timeout=timeout or None, **options) as reception,
        _signals_calling(reception.stop) as caught,
        common.progress("Receiving") as advance,
    ):
        reception.on_picture = lambda _: advance(None)
        try:
            notes = reception.save(
                destination, container=container, overwrite=overwrite, threads=threads
            )
        except mb.InputError:
            if not caught:
                raise
            return 128 + caught[0]
    counts = reception.statistics
    codec = reception.description.codec
    report = {"codec": codec, "frame_count": reception.count, "timed_out": reception.timed_out}
    summary = f"{counted(reception.count, 'frame')} of {codec}"
    if counts.repaired:
        summary += f", {counted(counts.repaired, 'packet')} repaired"
    common.say_written(output, summary, report | asdict(counts), _notes(counts) + notes, as_json)
    return 128 + caught[0] if caught else 0


@contextmanager
def _signals_calling(stop: Callable[[], None]) -> Iterator[list[int]]:
    """A live stream cannot be had again, so the first signal only ends it. A second one aborts."""
    caught: list[int] = []

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(number: int, _: object) -> None:
        caught.append(number)
        restore()
        stop()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        restore()


def _notes(counts: "ReceiverStatistics") -> list[str]:
    from macroblock.video.reader import counted

    notes = [
        (counts.lost or counts.damaged)
        and f"lost {counted(counts.lost, 'packet')}; {counted(counts.damaged, 'frame')} damaged",
        counts.skipped and f"skipped {counted(counts.skipped, 'frame')} to reach a key frame",
        counts.malformed
        and f"dropped {counted(counts.malformed, 'malformed packet')}; "
        f"the first: {counts.first_fault}",
        counts.foreign and f"dropped {counted(counts.foreign, 'packet')} of another stream",
        counts.restarts and f"the sender started anew {counted(counts.restarts, 'time')}",
    ]
    return [note for note in notes if isinstance(note, str)]
