"""`macroblock send`."""

import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from macroblock.cli import common

if TYPE_CHECKING:
    from macroblock.rtp import Description, Feed, SenderStatistics

_SECONDS = click.FloatRange(0, 10**6)


@click.command("send")
@click.argument("source", metavar="IN")
@click.argument("destinations", metavar="[rtp://HOST:PORT]...", nargs=-1)
@click.option("--sdp", metavar="FILE", multiple=True, help="Write a destination's description.")
@click.option("--sdp-only", is_flag=True, help="Write the descriptions, and send nothing.")
@click.option(
    "--delay",
    type=_SECONDS,
    default=0,
    metavar="SECONDS",
    help="Wait this long after writing the descriptions.",
)
@click.option("--serve", metavar="NAME", help="Offer it to players at rtsp://HOST:PORT/NAME.")
@click.option("--listen", metavar="HOST:PORT", help="For --serve.  [default: 127.0.0.1:8554]")
@click.option("--user", metavar="NAME", help="Players must sign in as this user.")
@click.option(
    "--password", envvar="MACROBLOCK_RTSP_PASSWORD", show_envvar=True, help="That user's password."
)
@click.option("--repair", is_flag=True, help="For --serve: offer RFC 4588 retransmission.")
@click.option("--loop", is_flag=True, help="Play the file for ever.")
@click.option("--live", is_flag=True, help="IN is a camera's pipe: send each frame as it comes.")
@click.option(
    "--codec",
    type=click.Choice(["mpeg2", "h264"]),
    help="The codec to send.  [default: IN's, or mpeg2]",
)
@click.option("--bitrate", type=common.Bits(), help="Encode at up to this rate, such as 4M.")
@click.option(
    "--preset", type=click.Choice(["fast", "balanced", "best"]), help="The encoder's preset."
)
@click.option("--gop", type=int, metavar="N", help="Maximum frames from one key frame to the next.")
@click.option("--low-delay", is_flag=True, help="Encode with no B pictures and no look-ahead.")
@click.option("--acknowledged", is_flag=True, help="Wait for receivers to confirm each group.")
@click.option("--budget", type=common.Bits(), help="Refuse receivers past this many bits a second.")
@click.option(
    "--packet-size",
    default=1400,
    metavar="BYTES",
    help="The largest UDP payload, from 280 to 65,000.  [default: 1400]",
)
@click.option("--ttl", default=1, metavar="N", help="Multicast's time to live.  [default: 1]")
@click.option("--interface", metavar="NAME", help="For multicast.  [default: by the routes]")
@common.span_options
@common.stream_option
@common.threads_option
@common.overwrite_option
@common.json_option
def command(source: str, destinations: tuple[str, ...], **options: Any) -> None:
    """Send a video in real time, over RTP or to RTSP players.

    MPEG-2, H.264 and H.265 go as they are, unless an encoder's setting is given. Other video is
    encoded, at a rate that follows the receivers' reports. HOST may be a multicast group. Give
    --sdp once for each destination that needs a description.

    With --serve and no destination, the video starts when the first player comes.
    """
    from macroblock import rtp
    from macroblock.rtp.blocking import Session, spread_for
    from macroblock.rtp.video.playback import Outlet

    _check(destinations, options)
    users = None if options["user"] is None else {options["user"]: options["password"]}
    shared = {
        "budget": rtp.Budget(options["budget"]),
        "packet_size": options["packet_size"],
        "spread": spread_for(options["low_delay"]),
    }
    names: tuple[str, ...] = (
        "codec",
        "bitrate",
        "preset",
        "gop",
        "low_delay",
        "loop",
        "stream",
        "threads",
    )
    names += ("start", "end")
    settings = {name: options[name] for name in names if options[name] is not None}
    outlets: list[Outlet] = []
    sender = stream = None
    with rtp.Feed(common.source_named(source), **settings) as feed, Session() as session:
        if options["budget"] is not None:
            feed.measure()
        if destinations:
            description = replace(feed.description, ttl=options["ttl"])
            own = {name: options[name] for name in ("acknowledged", "interface")}
            sender = session.open(rtp.UdpSender(description, destinations, **shared, **own))
            outlets.append(sender)
        if options["serve"] is not None:
            listen = options["listen"] or "127.0.0.1:8554"
            server = session.open(
                rtp.RtspServer(listen, users=users, repair=options["repair"], **shared)
            )
            stream = server.publish(options["serve"], feed.description)
            outlets.append(stream)
            click.echo(f"serving {stream.url}", err=True)
        if sender:
            _write_descriptions(sender.descriptions, options["sdp"], options["overwrite"])
        elif stream:
            session.run(stream.watched())
        if options["sdp_only"]:
            return
        time.sleep(options["delay"])
        with common.progress("Sending") as advance:
            count = session.play(
                feed,
                outlets,
                real_time=not options["live"],
                on_picture=lambda: advance(feed.progress),
            )
        if stream:
            session.run(stream.finish())
    _report(feed, count, sender.statistics if sender else None, options)


def _check(destinations: tuple[str, ...], options: dict[str, Any]) -> None:
    from macroblock.containers.output import check_free

    serves = options["serve"] is not None
    if not destinations and not serves:
        raise click.UsageError("name a destination such as rtp://127.0.0.1:5004, or --serve NAME")
    if len(options["sdp"]) > len(destinations):
        raise click.UsageError("each --sdp describes one destination, and there are too few")
    if options["sdp_only"] and not options["sdp"]:
        raise click.UsageError("--sdp-only needs --sdp FILE")
    if not serves and (options["listen"] is not None or options["user"] is not None):
        raise click.UsageError("--listen and --user need --serve")
    if options["repair"] and not serves:
        raise click.UsageError("--repair needs --serve; an rtp:// destination always has repair")
    if serves and (options["user"] is not None) != bool(options["password"]):
        raise click.UsageError("--user goes with --password or MACROBLOCK_RTSP_PASSWORD")
    if options["acknowledged"] and not destinations:
        raise click.UsageError("--acknowledged needs an rtp:// destination")
    for name in options["sdp"]:
        if name != "-" and Path(name).is_file():
            check_free(Path(name), options["overwrite"])


def _write_descriptions(
    descriptions: list["Description"], names: tuple[str, ...], overwrite: bool
) -> None:
    from macroblock.containers.output import whole_file

    for description, name in zip(descriptions, names, strict=False):
        with whole_file(common.destination_named(name, text=True), overwrite=overwrite) as file:
            file.write(str(description).encode())


def _report(
    feed: "Feed", count: int, counts: "SenderStatistics | None", options: dict[str, Any]
) -> None:
    from macroblock.rtp.transport.sockets import show_address
    from macroblock.video.reader import counted

    codec = feed.description.codec
    to_stderr = "-" in options["sdp"]
    if options["as_json"]:
        report = {"codec": codec, "encoded": feed.encodes, "frame_count": count}
        common.say_json(
            report | (asdict(counts) if counts else {}) | {"notes": feed.notes}, err=to_stderr
        )
        return
    common.say_notes(feed.notes)
    how = "encoded" if feed.encodes else "as they were"
    click.echo(f"sent {counted(count, 'frame')} of {codec}, {how}", err=to_stderr)
    for peer in counts.receivers if counts else ():
        trip = "" if peer.round_trip is None else f", round trip {1000 * peer.round_trip:.1f} ms"
        heard = f"{counted(max(0, peer.lost), 'packet')} lost, {peer.repairs:,} sent again{trip}"
        where = show_address((peer.host, peer.port))
        click.echo(f"{where}: {heard if peer.reports else 'no reports'}", err=to_stderr)
