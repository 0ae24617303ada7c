"""Generated views of a fixed camera: things that cross them, and nuisances that are no event."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

import macroblock as mb
from support import clips

FPS = 25


@dataclass(frozen=True)
class Walker:
    """A textured box, with its place in frame `first` and its pixels a frame."""

    x: float
    y: float
    dx: float
    dy: float = 0
    width: int = 32
    height: int = 48
    first: int = 25
    last: int = 10**9
    stop: int = 10**9
    """The frame from which it stands."""
    luma: int = 40
    cb: int | None = 150

    def box(self, index):
        steps = min(index, self.stop) - self.first
        x, y = round(self.x + self.dx * steps), round(self.y + self.dy * steps)
        return (x, y, self.width, self.height) if self.first <= index <= self.last else None

    def draw(self, y, u, index):
        if box := self.box(index):
            look = self.luma + (clips.texture(self.height, self.width, 5, 4) - 128.0) / 4
            rows, columns = (
                np.arange(n) + at for n, at in zip(look.shape, box[1::-1], strict=True)
            )
            down, across = (rows >= 0) & (rows < len(y)), (columns >= 0) & (columns < len(y[0]))
            y[np.ix_(rows[down], columns[across])] = look[np.ix_(down, across)]
            if self.cb:
                u[np.ix_(rows[down] // 2, columns[across] // 2)] = self.cb


def scene(count, *walkers, size=(320, 240), noise=2, nuisances=(), seed=0):
    """Frames. Each nuisance takes the luma, as floats, and the frame's number, and gives a luma."""
    width, height = size
    coarse, fine = (clips.texture(height, width, seed, grain) - 128.0 for grain in (40, 7))
    backdrop = (125 + 0.4 * coarse + 0.15 * fine).astype(np.float32)
    half = (height + 1) // 2, (width + 1) // 2
    u, v = (clips.texture(*half, seed + n, 30) // 8 + 112 for n in (1, 2))
    random = np.random.default_rng(seed)
    grain = noise * random.standard_normal((height + 256, width + 256), np.float32)
    for index in range(count):
        y, cb = backdrop.copy(), u.copy()
        for walker in walkers:
            walker.draw(y, cb, index)
        for nuisance in nuisances:
            y = nuisance(y, index)
        top, left = random.integers(256, size=2)
        y = (y + grain[top : top + height, left : left + width]).clip(0, 255).astype(np.uint8)
        yield mb.Frame(y, cb, v, time=index / FPS, duration=1 / FPS)


def _shares(luma):
    """Each row's and each column's place, from 0 to 1."""
    down, across = (np.linspace(0, 1, side, dtype=np.float32) for side in luma.shape)
    return down[:, None], across


def drifting_light(period=1500):
    return lambda y, index: y * (0.85 + 0.2 * np.sin(index * 2 * np.pi / period))


def lamp(at, *, reach=0.3, gain=0.6, hard=False, rise=1):
    """A pool of light, which comes on over `rise` frames from frame `at`."""

    def light(y, index):
        if index < at:
            return y
        down, across = _shares(y)
        distance = ((across - 0.4) ** 2 + (down - 0.45) ** 2) / reach**2
        pool = distance < 1 if hard else np.exp(-distance)
        return y * (1 + gain * min((index - at + 1) / rise, 1) * pool)

    return light


def cloud(at, frames=100):
    """The soft edge of a shadow, which crosses the view."""

    def shade(y, index):
        down, across = _shares(y)
        return y * (1 - 0.35 * np.clip(3 * ((index - at) / frames - across - 0.2 * down), 0, 1))

    return shade


def shake(pixels=2.0):
    def move(y, index):
        dx, dy = np.random.default_rng(index).normal(0, pixels, 2)
        padded = Image.fromarray(np.pad(y.astype(np.float32), 16, "reflect"))
        matrix = 1, 0, 16 + dx, 0, 1, 16 + dy
        how = Image.Transform.AFFINE, matrix, Image.Resampling.BILINEAR
        return np.asarray(padded.transform(y.shape[::-1], *how))

    return move


def water(y, index):
    """Waves that run across the lower half."""
    down, across = np.ogrid[len(y) // 2 : len(y), : len(y[0])]
    waves = ((0.11, 0.5, 0.31), (0.05, 0.31, 0.17), (-0.19, 0.23, 0.23))
    y[len(y) // 2 :] += sum(12 * np.sin(a * across + b * down - c * index) for a, b, c in waves)
    return y


def tree(y, index):
    """Leaves in the top left, which sway in gusts."""
    leaves = clips.texture(96, 128, 9, 6) * 0.6
    sway = round(7 * np.sin(index / 4) * np.sin(index / 45) ** 2)
    y[:96, :96] = leaves[:, 16 + sway :][:, :96]
    return y


def rain(y, index):
    random = np.random.default_rng(index)
    for top, left in random.integers((0, 0), y.shape, (40, 2)):
        y[top : top + 20, left] += 50
    return y


def insect(y, index):
    """A bright blur near the lens, which darts by in a few frames, every two seconds."""
    if index % 50 >= 44:
        top, left = np.random.default_rng(index // 50).integers((0, 0), np.array(y.shape) // 2)
        y[top + 12 * (index % 50 - 44) :, left + 25 * (index % 50 - 44) :][:14, :24] = 230
    return y


def moth(y, index):
    """A bright blur that circles at the lens for two seconds."""
    if 40 <= index < 90:
        left = round(150 + 70 * np.sin(index / 3.1) + 30 * np.sin(index / 1.7))
        top = round(110 + 60 * np.cos(index / 3.7))
        y[top : top + 22, left : left + 22] += 90
    return y


def clock(y, index):
    """Large digits in the top right corner. Four of them change at once in the third second."""
    readings = "1957", "1958", "1959", "2000", "2001", "2002", "2003"
    for place, digit in enumerate(readings[index // FPS % len(readings)]):
        glyph = np.random.default_rng(int(digit)).random((6, 4)) < 0.5
        left = len(y[0]) - 20 * (4 - place)
        y[:24, left : left + 16][glyph.repeat(4, 0).repeat(4, 1)] = 235
    return y


def relit_from_elsewhere(at):
    """Another light altogether, as when a camera changes from infrared to a floodlight."""

    def light(y, index):
        gains = clips.texture(*y.shape, 33, 50) / np.float32(110)
        return y * (1 + (gains - 1) * np.clip((index - at) / 6, 0, 1))

    return light


def pole(left, width):
    """Hides whatever passes behind it."""

    def hide(y, _):
        y[:, left : left + width] = 190
        return y

    return hide


def overlap(a, b):
    """The intersection of two boxes over their union."""
    across = min(a[0] + a[2], b[0] + b[2]) - max(a[0], b[0])
    down = min(a[1] + a[3], b[1] + b[3]) - max(a[1], b[1])
    common = max(across, 0) * max(down, 0)
    return common / (a[2] * a[3] + b[2] * b[3] - common)
