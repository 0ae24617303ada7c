"""Small H.264 streams with each of x264's tools, and ways to edit them."""

import hashlib
from dataclasses import replace
from functools import cache

import av
import numpy as np

import macroblock as mb
from macroblock.codecs import nal
from support import clips, ffmpeg

SLICE, IDR, SEI, SPS, PPS = 1, 5, 6, 7, 8


@cache
def busy_clip(width=112, height=80, count=12):
    """Two layers that move by fractions of a pixel, with a new patch in every third frame."""
    world = clips.moving_clip(2 * width, 2 * height, count, step=(3, -1))
    frames = [mb.Frame(*(plane[::2, ::2].copy() for plane in frame.planes)) for frame in world]
    for index, frame in enumerate(frames):
        frame.y[-20:, :40] = clips.texture(20, 40, seed=index // 3, grain=12)
        frame.y[:32, -32:] = 40 + 23 * (index // 3) + np.arange(32)
    return frames


def _fading():
    frames = busy_clip()
    return [
        replace(frame, y=(frame.y * (1 - index / 16)).astype(np.uint8))
        for index, frame in enumerate(frames)
    ]


def _interlaced(top_field_first=True):
    """The left half is woven from two moments, so that pairs of both kinds are chosen."""
    moving = clips.woven(clips.moving_clip(112, 96, 20, step=(4, 0)), top_field_first)
    for frame, steady in zip(moving, busy_clip(112, 96), strict=False):
        frame.y[:, 56:] = steady.y[:, 56:]
    return moving


def x264_packets(frames, params="", *, pixels=None, rate=25, **options):
    """`params` are x264's own, as in "bframes=0:cabac=0". `pixels` is FFmpeg's pixel format."""
    context = ffmpeg.encoder(frames[0], "libx264", rate, **{"x264-params": params}, **options)
    pictures = ffmpeg.numbered_pictures(frames)
    if pixels:
        context.pix_fmt = pixels
    return [bytes(packet) for each in [*pictures, None] for packet in context.encode(each)]


def x264(frames, params="", **options):
    return b"".join(x264_packets(frames, params, **options))


_EVERYTHING = "partitions=all:ref=4:subme=7"
_RECIPES = {
    "baseline": (busy_clip, f"{_EVERYTHING}:cabac=0:bframes=0:8x8dct=0:weightp=0"),
    "main": (busy_clip, f"{_EVERYTHING}:8x8dct=0:bframes=2:b-adapt=0"),
    "high": (busy_clip, f"{_EVERYTHING}:bframes=3:b-adapt=0:b-pyramid=normal"),
    "high cavlc": (busy_clip, f"{_EVERYTHING}:cabac=0:bframes=2:b-adapt=0:crf=14"),
    "small partitions": (busy_clip, f"{_EVERYTHING}:bframes=0:qp=12"),
    "temporal direct": (busy_clip, "direct=temporal:bframes=3:b-adapt=0:ref=3:crf=30"),
    "strict pyramid": (busy_clip, "b-pyramid=strict:bframes=4:b-adapt=0:ref=5:weightb=0"),
    "sixteen references": (lambda: busy_clip(48, 48, 24), "ref=16:bframes=0"),
    "weights": (_fading, "weightp=2:bframes=0:ref=3"),
    "implicit weights": (_fading, "weightp=1:weightb=1:bframes=3:b-adapt=0"),
    "default matrices": (busy_clip, "cqm=jvt:crf=16"),
    "own matrices": (
        busy_clip,
        f"cqm4={','.join(map(str, range(9, 41, 2)))}:cqm8={','.join(map(str, range(8, 72)))}",
    ),
    "chroma offset": (busy_clip, "chroma-qp-offset=7:aq-mode=2:aq-strength=2"),
    "slices": (busy_clip, "slice-max-mbs=9:bframes=2"),
    "cavlc slices": (busy_clip, "slice-max-size=120:cabac=0"),
    "constrained intra": (busy_clip, "constrained-intra=1"),
    "no filter": (busy_clip, "no-deblock=1"),
    "filter offsets": (busy_clip, "deblock=3,-2:crf=36"),
    "filter within slices": (busy_clip, "sliced-threads=1:threads=2:crf=34"),
    "coarse": (busy_clip, "qp=51"),
    "pcm": (lambda: clips.noise_clip(48, 32, 3), "qp=2:subme=7:psy=0"),
    "cavlc pcm": (lambda: clips.noise_clip(48, 32, 3), "qp=2:subme=7:psy=0:cabac=0"),
    "large levels": (lambda: clips.noise_clip(48, 32, 3, extremes=True), "qp=1:subme=1:cabac=0"),
    "long vectors": (
        lambda: clips.moving_clip(112, 80, 6, step=(41, -29)),
        "me=umh:merange=128:scenecut=0",
    ),
    "mbaff": (_interlaced, f"{_EVERYTHING}:tff=1:bframes=2:b-adapt=0"),
    "mbaff cavlc": (lambda: _interlaced(False), "bff=1:cabac=0:direct=temporal:b-adapt=0:slices=2"),
    "fake interlace": (busy_clip, "fake-interlaced=1"),
    "odd size": (lambda: busy_clip(102, 70), ""),
    "one macroblock": (lambda: clips.moving_clip(2, 2, 4), ""),
    "open gop": (
        lambda: busy_clip(64, 48, 20),
        "open-gop=1:keyint=7:bframes=3:b-adapt=0:scenecut=0",
    ),
    "intra refresh": (
        lambda: busy_clip(64, 48, 20),
        "intra-refresh=1:keyint=6:bframes=0:scenecut=0",
    ),
    "delimiters and hrd": (
        busy_clip,
        "aud=1:nal-hrd=cbr:bitrate=300:vbv-maxrate=300:vbv-bufsize=100",
    ),
    # The decoder starts threads only for pictures of 300 macroblocks or more.
    "large": (lambda: busy_clip(320, 240, 9), "bframes=3:b-adapt=0:ref=3:crf=38:slices=2"),
    "large mbaff": (
        lambda: clips.woven(clips.moving_clip(320, 256, 14, step=(3, 9))),
        "tff=1:direct=temporal:b-adapt=0:crf=40",
    ),
    "still": (lambda: busy_clip()[:1] * 12, "keyint=8"),
}


def _ours(**settings):
    encoder = mb.H264Encoder(112, 80, **settings)
    packets = [packet for frame in busy_clip() for packet in encoder.encode(frame)]
    return b"".join(map(bytes, packets + encoder.flush()))


_OTHERS = {
    "monochrome": lambda: x264(busy_clip(), pixels="gray"),
    "changes of size": lambda: stream("high") + stream("odd size") + stream("mbaff"),
    "our encoder": _ours,
}
TOOLS = [*_RECIPES, *_OTHERS]


@cache
def stream(tool):
    if tool in _OTHERS:
        return _OTHERS[tool]()
    clip, params = _RECIPES[tool]
    return x264(clip(), params)


def pictures(data, **options):
    """FFmpeg's pictures of a bare stream, however short."""
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    decoder.options = options
    for packet in [*decoder.parse(data), *decoder.parse(None), None]:
        yield from decoder.decode(packet)


def decoded(data):
    """FFmpeg's frames, with their samples as they were coded."""
    frames = []
    for picture in pictures(data):
        y, *chroma = ffmpeg.planes(picture)
        grey = np.full(((picture.height + 1) // 2, (picture.width + 1) // 2), 128, np.uint8)
        frames.append(mb.Frame(y, *(chroma or (grey, grey))))
    return frames


def digest(frames):
    md5 = hashlib.md5()
    for frame in frames:
        for plane in frame.planes:
            md5.update(np.ascontiguousarray(plane))
    return md5.hexdigest()


def units(data):
    return nal.nal_units(data)


def kind(unit):
    return unit[0] & 31


def joined(nal_units):
    return nal.annex_b(nal_units)


def bits(*fields):
    """An RBSP of whole numbers, as ue(v), and of strings of bits. It gets its trailing bits."""
    codes = (
        field
        if isinstance(field, str)
        else f"{field + 1:b}".zfill(2 * (field + 1).bit_length() - 1)
        for field in fields
    )
    text = "".join(codes) + "1"
    size = -(-len(text) // 8)
    escaped = bytearray()
    for byte in int(text.ljust(8 * size, "0"), 2).to_bytes(size):
        if escaped.endswith(b"\0\0") and byte <= 3:
            escaped.append(3)
        escaped.append(byte)
    return bytes(escaped)


def plain_sps(columns, rows, *, crop=None, profile=66):
    """A sequence parameter set with no VUI. `crop` is left, right, top and bottom, in pairs."""
    cropping = ("1", *crop) if crop else ("0",)
    start = f"{profile:08b}00000000{30:08b}"
    return b"\x67" + bits(start, 0, 0, 2, 1, "0", columns - 1, rows - 1, "11", *cropping, "0")


def without_vui(**options):
    """Six frames of 112x80 that state no timing, aspect or colour."""
    data = x264(busy_clip()[:6], "cabac=0:bframes=0:8x8dct=0:weightp=0:ref=1")
    sps = plain_sps(7, 5, **options)
    return joined(sps if kind(unit) == SPS else unit for unit in units(data))
