"""Runs the contests on one clip.

Times are CPU times on one thread. Rivals take turns, and each keeps its best, so that a busy
machine slows both alike.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import av

from macroblock.bench.clips import GENERATED, Clip, load_clip
from macroblock.bench.contests import Contest
from macroblock.bench.encoders import Aim, Ours, Peer
from macroblock.bench.results import ClipResult, Curve, Match, Point, this_machine
from macroblock.bench.scoring import score
from macroblock.errors import InputError
from macroblock.media.quality import bd_rate
from macroblock.video.reading import decode

Advance: TypeAlias = Callable[[str], None]

# Shorter runs are repeated up to this, which also covers a coarse clock.
_SHORTEST_SECONDS = 0.03
# CPU time is the whole process's, and a cluster's worker may run several jobs in one.
_alone = threading.Lock()


@dataclass(frozen=True)
class Plan:
    decode: bool
    contests: tuple[Contest, ...]
    frames: int
    repeats: int


def measure(path: str | None, plan: Plan, advance: Advance = lambda _: None) -> ClipResult:
    """With no path, on the generated scene. `advance` is told what is about to be measured."""
    with _alone:
        clip = load_clip(path, plan.frames)
        matches: list[Match] = []
        curves: list[Curve] = []
        if plan.decode:
            advance("decode")
            matches.append(_decoders(clip, plan.repeats))
        for contest in plan.contests:
            found = _curves(clip, contest, plan.repeats, advance)
            curves += found.values()
            matches += [_match(found[ours], found[peer]) for ours, peer in contest.pairs]
    size = clip.width, clip.height, len(clip.frames)
    return ClipResult(path or GENERATED, *size, this_machine(), matches, curves)


def _curves(
    clip: Clip, contest: Contest, repeats: int, advance: Advance
) -> dict[Ours | Peer, Curve]:
    entrants: list[Ours | Peer] = [pair[side] for side in (0, 1) for pair in contest.pairs]
    curves = {e: Curve(contest.codec, e.name, isinstance(e, Ours), []) for e in entrants}
    for quantiser in contest.quantisers:
        advance(f"{contest.codec} at {quantiser}")
        aim = Aim(contest.codec, contest.gop, quantiser)
        for entrant, curve in curves.items():
            coded = entrant.encode(clip, aim)
            bitrate = float(8 * sum(map(len, coded.packets)) * clip.rate / len(clip.frames))
            aim = replace(aim, bitrate=aim.bitrate or round(bitrate))
            psnr, ssim = score(clip, coded, entrant.name)
            fps = len(clip.frames) / coded.seconds if coded.seconds >= _SHORTEST_SECONDS else 0
            curve.points.append(Point(coded.setting, bitrate, psnr, ssim, fps))
        for turn in range(repeats):
            for entrant, curve in curves.items():
                point = curve.points[-1]
                if turn or not point.fps:
                    fps = _encoding_speed(entrant, clip, aim)
                    curve.points[-1] = replace(point, fps=max(point.fps, fps))
    return curves


def _encoding_speed(entrant: Ours | Peer, clip: Clip, aim: Aim) -> float:
    return _speed(lambda: (len(clip.frames), entrant.encode(clip, aim).seconds))


def _speed(run: Callable[[], tuple[int, float]]) -> float:
    """Frames a second, from runs that each give their frames and their seconds."""
    frames, seconds = run()
    while seconds < _SHORTEST_SECONDS:
        more, longer = run()
        frames, seconds = frames + more, seconds + longer
    return frames / seconds


def _match(ours: Curve, peer: Curve) -> Match:
    ours_fps, peer_fps = (len(c.points) / sum(1 / p.fps for p in c.points) for c in (ours, peer))
    return Match(
        ours.task,
        ours.encoder,
        peer.encoder,
        ours_fps,
        peer_fps,
        speed_ratio=ours_fps / peer_fps,
        bd_rate_psnr=_extra_bits(ours, peer, lambda point: point.psnr),
        bd_rate_ssim=_extra_bits(ours, peer, lambda point: ssim_decibels(point.ssim)),
    )


def ssim_decibels(ssim: float) -> float:
    """SSIM crowds towards 1, where no polynomial follows it."""
    return -10 * math.log10(1 - ssim) if ssim < 1 else math.inf


def _extra_bits(ours: Curve, peer: Curve, quality: Callable[[Point], float]) -> float | None:
    curves = []
    for curve in (peer, ours):
        # Only points that gain by their extra bits: a fit through any other swings wildly.
        rising: list[tuple[float, float]] = []
        for point in sorted(curve.points, key=lambda point: point.bitrate):
            if (rising[-1][0] + 0.1 if rising else -math.inf) < quality(point) < math.inf:
                rising.append((quality(point), point.bitrate))
        if len(rising) < 2:
            return None
        curves.append(rising)
    try:
        return bd_rate(*curves)
    except InputError:
        return None


def _decoders(clip: Clip, repeats: int) -> Match:
    """On the clip's own stream if it is MPEG-1/2, and else on FFmpeg's encode of it."""
    packets = clip.mpeg_packets or Peer("mpeg2video").encode(clip, Aim("mpeg2", 12, 4)).packets
    stream, parsed = b"".join(packets), [*map(av.Packet, packets), None]

    def ours() -> tuple[int, float]:
        start = time.process_time()
        return sum(1 for _ in decode(stream, threads=1)), time.process_time() - start

    def theirs() -> tuple[int, float]:
        start, frames = time.process_time(), 0
        decoder = av.CodecContext.create("mpeg2video", "r")
        decoder.thread_count = 1
        for packet in parsed:
            try:
                frames += len(decoder.decode(packet))
            except av.FFmpegError:
                continue
        if not frames:
            raise InputError("FFmpeg decodes no frame of it")
        return frames, time.process_time() - start

    turns = [(_speed(ours), _speed(theirs)) for _ in range(3 * repeats)]
    ours_fps, peer_fps = map(max, zip(*turns, strict=True))
    return Match("decode", "macroblock", "FFmpeg", ours_fps, peer_fps, ours_fps / peer_fps)
