"""The quality of a coded clip. FFmpeg decodes it and takes the measures, whoever coded it."""

from collections.abc import Iterator
from statistics import fmean
from typing import cast

import av

from macroblock.bench.clips import Clip
from macroblock.bench.encoders import Coded
from macroblock.errors import InputError
from macroblock.media.quality import decibels

# FFmpeg's own decoder of this name works only with hardware.
_DECODERS = {"av1": "libdav1d"}


def score(clip: Clip, coded: Coded, name: str) -> tuple[float, float]:
    """The PSNR of all luma samples together, and the mean SSIM of the luma planes."""
    unit = 1 / clip.rate
    graph = av.filter.Graph()
    graph.threads = 1
    decoded, original = (
        graph.add_buffer(width=clip.width, height=clip.height, format="yuv420p", time_base=unit)
        for _ in range(2)
    )
    split, psnr, ssim = graph.add("split"), graph.add("psnr"), graph.add("ssim")
    original.link_to(split)
    for number, (earlier, measure) in enumerate(((decoded, psnr), (psnr, ssim))):
        earlier.link_to(measure)
        split.link_to(measure, number, 1)
    ssim.link_to(graph.add("buffersink"))
    graph.configure()
    measures: list[tuple[float, float]] = []
    try:
        for picture, wanted in zip(_decoded(clip, coded), clip.pictures, strict=True):
            picture.pts, picture.time_base = wanted.pts, unit
            decoded.push(picture)
            original.push(wanted)
            measures += _pulled(graph)
    except av.FFmpegError as error:
        raise InputError(f"FFmpeg cannot decode what {name} wrote ({error.strerror})") from None
    except ValueError:
        raise InputError(f"{name} did not write one frame for each that it was given") from None
    decoded.push(None)
    original.push(None)
    measures += _pulled(graph)
    errors, similarities = zip(*measures, strict=True)
    return decibels(fmean(errors)), fmean(similarities)


def _decoded(clip: Clip, coded: Coded) -> Iterator[av.VideoFrame]:
    name = _DECODERS.get(coded.codec, coded.codec)
    decoder = cast(av.VideoCodecContext, av.CodecContext.create(name, "r"))
    decoder.width, decoder.height, decoder.pix_fmt = clip.width, clip.height, coded.pixel_format
    decoder.extradata, decoder.thread_count = coded.extradata, 1
    for packet in [*map(av.Packet, coded.packets), None]:
        for picture in decoder.decode(packet):
            yield picture.reformat(format="yuv420p")


def _pulled(graph: av.filter.Graph) -> Iterator[tuple[float, float]]:
    while True:
        try:
            said = graph.pull().metadata
        except (av.BlockingIOError, av.EOFError):
            return
        yield float(said["lavfi.psnr.mse.y"]), float(said["lavfi.ssim.Y"])
