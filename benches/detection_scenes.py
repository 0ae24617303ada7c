"""The scenes that the detector is fitted to and scored on, each with harder copies of itself."""

from functools import cache

import numpy as np
from PIL import Image

import macroblock as mb
from support import clips, ffmpeg

SCENES = ("canoe", "clouds", "hall-monitor", "highway", "pets", "shadows", "tree")
FILES = ("mpeg2.m2v", "h264.mp4")
MAX_FRAMES = 400
FPS = 25


def footage(scene, file):
    """The file, and its truth for each macroblock: 1 if it moves, 0 if not, and -1 if unscored."""
    path = clips.data_file(f"detect/{scene}/{file}")
    return path, np.load(path.with_name("truth.npz"))["truth"]


def night(pictures, truth):
    """Mirrored, grey, dim and noisy, as under infrared light."""
    random = np.random.default_rng(1)
    height, width = pictures[0][0].shape
    grain = 16 + 3 * random.standard_normal((height + 64, width + 64), np.float32)
    grey = np.full_like(pictures[0][1], 128)
    copies = []
    for y, _, _ in pictures:
        top, left = random.integers(64, size=2)
        dim = np.float32(0.35) * y[:, ::-1] + grain[top : top + height, left : left + width]
        copies.append((dim.astype(np.uint8), grey, grey))
    return copies, truth[:, :, ::-1], 1


def shaken(pictures, truth):
    """From a camera that shakes by a few pixels."""
    random = np.random.default_rng(2)

    def moved(plane, shift):
        top, left = 12 + shift
        return np.pad(plane, 12, "edge")[top:, left:][: len(plane), : len(plane[0])]

    copies = []
    for y, u, v in pictures:
        shift = random.normal(0, 2.5, 2).round().astype(int).clip(-12, 12)
        copies.append((moved(y, shift), moved(u, shift // 2), moved(v, shift // 2)))
    return copies, truth, 1


def slow(pictures, truth):
    """At five pictures a second, and at twice or half the size."""
    pictures, truth = pictures[::5], truth[::5]
    count, rows, columns = truth.shape
    if columns < 30:
        factor = 2
        truth = truth.repeat(2, 1).repeat(2, 2)
    else:
        factor = 0.5
        even = np.pad(truth, [(0, 0), (0, rows % 2), (0, columns % 2)], "edge")
        squares = even.reshape(count, -1, 2, even.shape[2] // 2, 2)
        truth = np.where(squares.any(axis=(2, 4)), -1, 0)
        truth[(squares == 1).sum(axis=(2, 4)) >= 2] = 1

    def resized(plane):
        size = int(len(plane[0]) * factor), int(len(plane) * factor)
        return np.asarray(Image.fromarray(plane).resize(size, Image.Resampling.BILINEAR))

    return [tuple(map(resized, planes)) for planes in pictures], truth, 5


def windy(pictures, truth):
    """Under the branches of a tree, which sway in gusts before a bright sky."""
    random = np.random.default_rng(3)
    height, width = pictures[0][0].shape
    rows = height // 64
    depth, reach = 16 * rows, 16
    seconds = np.arange(len(pictures))[:, None] / FPS

    def branch():
        """Returns where its leaves are, their luma, and its offset in each picture."""
        size = width + 2 * reach, depth + 2 * reach
        coarse = random.random((size[1] // 7, size[0] // 7), np.float32)
        leaves = np.asarray(Image.fromarray(coarse).resize(size, Image.Resampling.BICUBIC)) > 0.75

        def wave(low, high):
            return np.sin(2 * np.pi * (random.uniform(low, high, 2) * seconds + random.random(2)))

        sway = 4 * (1 + wave(0.1, 0.3)) * (0.7 * wave(0.3, 0.8) + 0.3 * wave(1, 3))
        return leaves, random.integers(30, 110), reach + sway.round().astype(int)

    branches = [branch() for _ in range(4)]
    copies = []
    for number, planes in enumerate(pictures):
        y, u, v = (plane.copy() for plane in planes)
        y[:depth], u[: depth // 2], v[: depth // 2] = 210, 138, 122
        for leaves, luma, offsets in branches:
            top, left = offsets[number]
            covered = leaves[top : top + depth, left : left + width]
            y[:depth][covered] = luma
            u[: depth // 2][covered[::2, ::2]] = 116
        copies.append((y, u, v))
    truth = truth.copy()
    truth[:, :rows] = np.where((truth >= 0).any(axis=(1, 2), keepdims=True), 0, -1)
    return copies, truth, 1


X264 = "libx264", {"preset": "ultrafast", "crf": 25, "g": 50}
COPIES = {
    "night": (night, X264),
    "shaken": (shaken, X264),
    "windy": (windy, X264),
    "slow": (slow, ("mpeg2video", {"g": 12, "bf": 0, "qmin": 4, "qmax": 4})),
}
VERSIONS = (*FILES, *COPIES)


@cache
def version(scene, name):
    """A stream, its truth, and the seconds between its pictures."""
    if name in FILES:
        path, truth = footage(scene, name)
        return path.read_bytes(), truth, 1 / FPS
    path, truth = footage(scene, "h264.mp4")
    change, (codec, options) = COPIES[name]
    pictures = [frame.planes for frame in mb.read(path, 1, end=MAX_FRAMES / FPS)]
    pictures, truth, step = change(pictures, truth[: len(pictures)])
    frames = [mb.Frame(*map(np.ascontiguousarray, planes)) for planes in pictures]
    return ffmpeg.encode(frames, codec, **options), truth, step / FPS
