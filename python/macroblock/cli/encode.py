"""`macroblock encode`."""

import re
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

import click

import macroblock as mb
from macroblock.cli import common

if TYPE_CHECKING:
    from macroblock.video.transcoding import Transcoded

_Decorator: TypeAlias = Callable[[Callable[..., None]], Callable[..., None]]

_COLOURS = {
    "bt709": (1, 1, 1),
    "bt601-625": (5, 6, 5),
    "bt601-525": (6, 6, 6),
    "unspecified": (2, 2, 2),
}


def _flag(name: str, text: str) -> _Decorator:
    """Makes a flag that is None unless it is given, so that the encoder chooses the default."""
    return click.option(name, is_flag=True, default=None, help=text)


def _choice(name: str, choices: str, text: str) -> _Decorator:
    return click.option(name, type=click.Choice(choices.split()), help=text)


def _number(name: str, text: str) -> _Decorator:
    return click.option(name, type=int, metavar="N", help=text)


@click.command("encode")
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@_choice(
    "--codec", "mpeg2 h264", "The video codec.  [default: h264 for .h264 and .264, else mpeg2]"
)
@_choice("--preset", "fast balanced best", "Speed against size.  [default: balanced]")
@_choice("--profile", "baseline high", "H.264's coding tools.  [default: baseline]")
@_choice("--target", "dvd atsc xdcam-hd422", "Keep to this format's limits, scaling if need be.")
@_number("--qscale", "Constant quality, from 1 (best) to 31.  [default: 4]")
@_number("--qp", "H.264's constant quality, from 0 (best) to 51.  [default: 26]")
@click.option("--bitrate", type=common.Bits(), help="Average bits a second, such as 4M.")
@_flag("--constant", "Hold --bitrate constant.")
@_flag("--two-pass", "MPEG-2: encode twice, to meet --bitrate on average.")
@click.option("--file-size", type=common.Bytes(), help="MPEG-2: meet this size, such as 4.7G.")
@click.option("--max-bitrate", type=common.Bits(), help="The peak, for any of the above.")
@click.option(
    "--buffer-size", type=common.Bits(), help="The size of the decoder's buffer, in bits."
)
@_number("--gop", "Maximum frames from one key frame to the next.  [default: 12; H.264 50]")
@_number("--b-frames", "Maximum B pictures in a row.  [default: 2]")
@_flag("--closed-gop", "Predict nothing from the GOP before.")
@_flag(
    "--adaptive-quantisation/--no-adaptive-quantisation",
    "Spend bits where errors show most.  [default: on]",
)
@_flag("--scene-cuts/--no-scene-cuts", "Start a GOP at each cut.  [default: by preset]")
@_flag("--low-delay", "No B pictures and no look-ahead.")
@click.option("--motion", metavar="METHOD", help="The motion search.  [default: by preset]")
@_number("--search-range", "The longest vector, in pixels.  [default: by preset]")
@_choice(
    "--structure",
    "progressive frame field",
    "How MPEG-2 codes interlace.  [default: frame if IN is interlaced]",
)
@_choice("--field-order", "top bottom", "Which field is first.  [default: as in IN]")
@_choice("--chroma", "420 422", "MPEG-2's chroma sampling.  [default: 420]")
@_flag("--pulldown", "Flag 24 frames a second to be shown as 30.")
@click.option("--timecode", metavar="HH:MM:SS:FF", help="The first frame's; ;FF for drop-frame.")
@_flag("--intra-reuse/--no-intra-reuse", "H.264: still blocks keep their modes.  [default: on]")
@click.option("--reuse-alpha", type=float, help="The threshold over the mean change, if low.")
@click.option("--reuse-beta", type=float, help="The threshold over the mean change, if high.")
@click.option("--reuse-k1", type=float, help="The mean SAD of a macroblock that is still low.")
@_number("--reuse-max-age", "Maximum key frames to keep a mode.  [default: 50]")
@_flag("--reuse-recheck/--no-reuse-recheck", "Try one rival mode.  [default: by preset]")
@_flag("--seed-search", "H.264: start the motion search from an MPEG-2 source's vectors.")
@click.option("--size", type=common.Size(), metavar="WxH", help="Scale, with bars if need be.")
@click.option("--fps", metavar="RATE", help="Repeat or drop frames to reach this rate.")
@click.option("--aspect", metavar="W:H", help="The picture's true shape.  [default: as in IN]")
@_choice("--colour", " ".join(_COLOURS), "The true colour space.  [default: as in IN]")
@click.option("--container", metavar="SUFFIX", help="Instead of OUT's suffix, as when OUT is -.")
@click.option("--crop", metavar="LEFT,TOP,WIDTH,HEIGHT", help="Keep only this part of the picture.")
@_flag(
    "--deinterlace/--no-deinterlace",
    "Make the video progressive.  [default: if OUT cannot be interlaced]",
)
@_flag("--inverse-telecine", "Recover 23.976 frames of film from 29.97 with 3:2 pulldown.")
@_flag("--tone-map/--no-tone-map", "Turn HDR into SDR.  [default: on]")
@_flag("--captions/--no-captions", "Carry A/53 closed captions over.  [default: on]")
@_flag("--subtitles/--no-subtitles", "Carry subtitles and chapters over.  [default: on]")
@click.option("--audio/--no-audio", default=True, help="Carry the sound over.  [default: on]")
@_choice(
    "--audio-codec",
    "copy aac ac3 mp2 pcm",
    "The sound's codec.  [default: a copy, if OUT can hold it]",
)
@click.option("--audio-bitrate", type=common.Bits(), help="Encode the sound, such as at 192k.")
@click.option("--audio-rate", type=int, metavar="HZ", help="Resample the sound.")
@click.option(
    "--audio-track",
    "audio_tracks",
    type=click.IntRange(min=0),
    multiple=True,
    metavar="N",
    help="Keep only this track, from 0. Give it again for more.",
)
@common.span_options
@common.stream_option
@common.strict_option
@common.threads_option
@common.overwrite_option
@click.option("--json", "as_json", is_flag=True, help="Report as JSON, with every frame's figures.")
def command(
    source: str,
    output: str,
    field_order: str | None,
    colour: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Encode any video.

    OUT's suffix picks the container: .m2v or .h264 for a bare stream, or .ts, .mpg, .mkv, .mov,
    .mp4 or .mxf. The sound is copied where the container takes it, and otherwise encoded.
    """
    options["top_field_first"] = field_order and field_order == "top"
    options["colour"] = colour and _COLOURS[colour]
    options["audio_tracks"] = options["audio_tracks"] or None
    options["crop"] = options["crop"] and _box(options["crop"])
    settings = {name: value for name, value in options.items() if value is not None}
    packets: list[dict[str, Any]] = []
    with common.progress("Encoding") as advance:

        def on_packet(packet: mb.Packet, share: float | None) -> None:
            advance(share)
            if as_json:
                packets.append(_packet_record(packet))

        result = mb.transcode(
            common.source_named(source),
            common.destination_named(output),
            on_packet=on_packet,
            measure=as_json,
            **settings,
        )
    report = _report(result, packets) if as_json else {}
    common.say_written(output, summary(result), report, result.notes, as_json)


def _box(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[0-9]{1,9}(,[0-9]{1,9}){3}", text):
        raise click.UsageError(f"--crop is {text!r}; it must be four numbers such as 8,0,704,576")
    return tuple(int(number) for number in text.split(","))


def summary(result: "Transcoded") -> str:
    from macroblock.video.reader import counted

    sound = f", with {' and '.join(result.audio)} audio" if result.audio else ""
    return (
        f"{counted(result.frames, 'frame')} of {result.width}x{result.height} {result.codec} at "
        f"{float(result.fps):.5g} a second, {result.bitrate / 1000:,.0f} kbit/s{sound}"
    )


def _packet_record(packet: "mb.Packet") -> dict[str, Any]:
    return {
        "index": packet.index,
        "time": packet.pts,
        "type": packet.picture_type,
        "key": packet.key,
        "bits": 8 * len(packet),
        "quantiser": round(packet.quantiser, 3),
        "psnr": dict(zip("yuv", packet.psnr or (), strict=False)),
        "buffer_level": packet.buffer_level,
    }


def _report(result: "Transcoded", packets: list[dict[str, Any]]) -> dict[str, object]:
    from macroblock.media.quality import overall_psnr

    counts = result.statistics
    return {
        "codec": result.codec,
        "width": result.width,
        "height": result.height,
        "fps": float(result.fps),
        "frame_count": result.frames,
        "duration": result.duration,
        "video_bytes": result.video_bytes,
        "bitrate": round(result.bitrate),
        "psnr": {plane: overall_psnr(p["psnr"][plane] for p in packets) for plane in "yuv"},
        "audio": result.audio,
        "statistics": counts and asdict(counts) | {"reused_share": counts.reused_share},
        "frames": [p | {"time": float(p["time"] * result.tick)} for p in packets],
    }
