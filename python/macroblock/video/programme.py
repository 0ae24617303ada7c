"""Judges a video's size, shape, rate and scan from samples of all of it, not from its lead-in."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import islice
from typing import TypeVar

import numpy as np

from macroblock.codecs.table import Y4M
from macroblock.containers.video_track import VideoTrack
from macroblock.media.frame import Frame
from macroblock.media.layout import Footage
from macroblock.video.conforming import FRAMES_TO_JUDGE, footage_of
from macroblock.video.index import build_index
from macroblock.video.reading import frames_of

Value = TypeVar("Value")

_SAMPLES = 16
# Interlace, or a higher rate, decides if it has this share: it loses less than the alternative.
_DECISIVE_SHARE = 0.25


def survey_programme(
    track: VideoTrack,
    start: float | None,
    end: float | None,
    prepare: Callable[[Frame], Frame] = lambda frame: frame,
) -> Footage | None:
    """What most of the track's frames between these times are like. It leaves the track rewound.

    The result is None for a pipe, and where there is no more to see than the first frames.
    """
    if not track.can_seek or track.codec is Y4M:
        return None
    with track.input.blamed():
        samples = _samples(track, start or 0.0, math.inf if end is None else end, prepare)
        track.resume(None)
    if not samples:
        return None
    total = sum(weight for _, weight in samples)
    interlaced = [(footage, weight) for footage, weight in samples if footage.interlaced]
    is_interlaced = sum(weight for _, weight in interlaced) >= _DECISIVE_SHARE * total
    deciding = interlaced if is_interlaced else samples
    return Footage(
        layout=_commonest((footage.layout, weight) for footage, weight in samples),
        rate=_rate_of(deciding),
        interlaced=is_interlaced,
        top_field_first=_commonest((each.top_field_first, weight) for each, weight in deciding),
    )


def _samples(
    track: VideoTrack, start: float, end: float, prepare: Callable[[Frame], Frame]
) -> list[tuple[Footage, int]]:
    """The first frames of evenly spread GOPs, each with the number of places that it stands for."""
    index = build_index(track, frames_of, end)
    times = index.times[(index.times >= start) & (index.times < end)]
    if not len(times):
        return []
    places = ((np.arange(_SAMPLES) + 0.5) * len(times) / _SAMPLES).astype(int)
    entries = Counter(index.entry_for(time) for time in times[places])
    if list(entries) == index.entries[:1]:
        return []
    samples = []
    for entry, weight in entries.items():
        track.resume(entry)
        frames = [prepare(frame) for frame in islice(frames_of(track), FRAMES_TO_JUDGE)]
        # The last GOP may be too short to show a pulldown.
        if len(frames) == FRAMES_TO_JUDGE:
            samples.append((footage_of(frames, track.tally.frame_rate), weight))
    return samples


def _rate_of(samples: list[tuple[Footage, int]]) -> Fraction:
    weights: Counter[Fraction] = Counter()
    for footage, weight in samples:
        weights[footage.rate] += weight
    faster = 0
    for rate in sorted(weights, reverse=True):
        faster += weights[rate]
        if faster >= _DECISIVE_SHARE * weights.total():
            break
    return rate


def _commonest(votes: Iterable[tuple[Value, int]]) -> Value:
    """Of equals, the first wins."""
    weights: Counter[Value] = Counter()
    for value, weight in votes:
        weights[value] += weight
    return weights.most_common(1)[0][0]
