"""A generated street, seen by a fixed camera: footage that needs no download."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from macroblock.media.frame import BT709, Frame, Plane

WIDTH, HEIGHT, FPS = 1280, 720, 25
_KERB, _ROAD_END = 548, 690
_FINE = 2  # shapes are drawn this much larger and scaled down, for smooth edges
_WALLS = ("#c8553d", "#f2d0a4", "#588b8b", "#e9b44c", "#9b6a6c", "#d9e5d6", "#5b7db1")
# Where each of the first movers starts if the street is empty at first, and its velocity.
_ARRIVALS = (
    ((1290, 150), (-3.1, -0.6)),
    ((1560, 492), (-7.2, 0)),
    ((1290, 544), (-8.6, 0)),
    ((-184, 616), (8.3, 0)),
)


class _Canvas:
    """A transparent picture to draw on, in the scene's pixels."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGBA", (width * _FINE, height * _FINE))
        self._draw = ImageDraw.Draw(self._image)

    def box(self, colour: str, x: float, y: float, w: float, h: float, radius: float = 0) -> None:
        corners = [_FINE * n for n in (x, y, x + w, y + h)]
        self._draw.rounded_rectangle(corners, _FINE * radius, colour)

    def oval(self, colour: str, x: float, y: float, across: float, down: float) -> None:
        self._draw.ellipse(
            [_FINE * n for n in (x - across, y - down, x + across, y + down)], colour
        )

    def shape(self, colour: str, *points: tuple[float, float]) -> None:
        self._draw.polygon([(_FINE * x, _FINE * y) for x, y in points], colour)

    def finished(self) -> Image.Image:
        return self._image.reduce(_FINE)


@dataclass(frozen=True)
class _Mover:
    picture: Image.Image
    start: tuple[float, float]
    velocity: tuple[float, float]
    """Pixels a frame."""

    def draw(self, scene: Image.Image, index: int) -> None:
        width = self.picture.width
        x = (self.start[0] + self.velocity[0] * index + width) % (WIDTH + 2 * width) - width
        y = (self.start[1] + self.velocity[1] * index + HEIGHT / 2) % (2 * HEIGHT) - HEIGHT / 2
        shift = (1, 0, -(x % 1), 0, 1, -(y % 1))
        moved = self.picture.transform(
            self.picture.size, Image.Transform.AFFINE, shift, Image.Resampling.BILINEAR
        )
        scene.paste(moved, (int(x // 1), int(y // 1)), moved)


def street_scene(length: int, *, arriving: bool = False) -> Iterator[Frame]:
    """Frames of WIDTH x HEIGHT at FPS, the same on every run. If `arriving`, it starts empty."""
    random = np.random.default_rng(7)
    backdrop = _backdrop(random)
    movers = [
        _Mover(_balloon(), (820, 130), (-1.3, -0.45)),
        _Mover(_bus(), (1150, 492), (-5.2, 0)),
        _Mover(_car("#2a6fdb").transpose(Image.Transpose.FLIP_LEFT_RIGHT), (420, 544), (-5.2, 0)),
        _Mover(_car("#d7263d"), (40, 608), (8.3, 0)),
        _Mover(_car("#f4f4f0"), (760, 608), (8.3, 0)),
    ]
    if arriving:
        movers = [
            replace(mover, start=start, velocity=velocity)
            for mover, (start, velocity) in zip(movers[:4], _ARRIVALS, strict=True)
        ]
    grain = random.normal(0, 1, (HEIGHT + 64, WIDTH + 64)).round().astype(np.int16)
    for index in range(length):
        scene = backdrop.copy()
        for mover in movers:
            mover.draw(scene, index)
        frame = Frame.from_rgb(np.asarray(scene))
        top, left = random.integers(64, size=2)
        frame.y = (frame.y + grain[top : top + HEIGHT, left : left + WIDTH]).astype(np.uint8)
        frame.time, frame.duration, frame.colour = index / FPS, 1 / FPS, BT709
        yield frame


def street_camera(number: int) -> Iterator[Frame]:
    """Another street for each number, for ever, with traffic now and then. It is cheap to make."""
    random = np.random.default_rng(number)
    view = Frame.from_rgb(np.asarray(_shrunk(_backdrop(random))))
    grains = [random.integers(-1, 2, view.y.shape, np.int16) for _ in range(3)]
    lumas = [(view.y + grain).astype(np.uint8) for grain in grains]
    paints = "#2a6fdb", "#d7263d", "#f4f4f0", "#2e9e5b"
    cars = [_Sprite(_car(paint), 608, 6) for paint in paints[:2]]
    mirrored = (_car(paint).transpose(Image.Transpose.FLIP_LEFT_RIGHT) for paint in paints[2:])
    sprites = [_Sprite(_bus(), 492, -4), *(_Sprite(car, 544, -6) for car in mirrored), *cars]
    passing: list[tuple[_Sprite, int]] = []
    next_arrival = FPS + int(random.integers(4 * FPS))
    for index in count():
        if index == next_arrival:
            passing.append((sprites[random.integers(len(sprites))], index))
            next_arrival += FPS * int(random.choice([3, 4, 20, 30]))
        planes = lumas[index % len(lumas)].copy(), view.u.copy(), view.v.copy()
        passing.sort(key=lambda each: each[0].top)
        passing = [each for each in passing if each[0].draw(planes, index - each[1])]
        yield Frame(*planes, time=index / FPS, duration=1 / FPS, colour=view.colour)


class _Sprite:
    """A vehicle in planes. It moves by whole chroma samples."""

    def __init__(self, picture: Image.Image, top: int, speed: int) -> None:
        rgba = np.asarray(_shrunk(picture))
        self._planes = Frame.from_rgb(rgba[..., :3]).planes
        self._cover = rgba[..., 3] / np.float32(255)
        self.top, self._speed = top * 3 // 8 * 2, speed

    def draw(self, planes: tuple[Plane, Plane, Plane], age: int) -> bool:
        """False once it has left the view."""
        width, across = self._cover.shape[1], planes[0].shape[1]
        left = age * self._speed + (-width if self._speed > 0 else across)
        start, end = max(-left, 0), min(width, across - left)
        for plane, own, step in zip(planes, self._planes, (1, 2, 2), strict=True):
            if start < end:
                cover = self._cover[::step, start:end:step]
                place = plane[self.top // step :, (left + start) // step :]
                place = place[: cover.shape[0], : cover.shape[1]]
                place[:] = (1 - cover) * place + cover * own[:, start // step : end // step]
        return start < end or age == 0


def _shrunk(picture: Image.Image) -> Image.Image:
    """To three quarters, with even sides."""
    width, height = (side * 3 // 8 * 2 for side in picture.size)
    return picture.resize((width, height), Image.Resampling.LANCZOS)


def _texture(random: np.random.Generator, *cells: tuple[int, int]) -> NDArray[np.float32]:
    """Smooth noise: a layer for each (columns, rows) of cells, each weaker than the last."""
    total = np.zeros((HEIGHT, WIDTH), np.float32)
    for layer, (columns, rows) in enumerate(cells):
        noise = Image.fromarray(random.standard_normal((rows, columns), np.float32))
        total += np.asarray(noise.resize((WIDTH, HEIGHT), Image.Resampling.BICUBIC)) * 0.55**layer
    return total


def _backdrop(random: np.random.Generator) -> Image.Image:
    y, x = np.ogrid[:HEIGHT, :WIDTH]
    stops = np.array([(52, 112, 196), (140, 188, 230), (252, 226, 190)])
    sky = np.stack([np.interp(y, (0, 220, 400), channel) for channel in stops.T], axis=-1)
    clouds = np.clip(0.6 * _texture(random, (6, 9), (16, 22), (44, 50), (120, 120)) - 0.2, 0, 0.85)
    sun = np.clip(34 / (1 + np.hypot(x - 230, y - 150)), 0, 1) ** 1.5
    sky = sky + np.maximum(clouds, sun)[..., None] * (np.array([255, 250, 238]) - sky)
    land = _Canvas(WIDTH, HEIGHT)
    for colour, level in (("#8fa6c4", 300), ("#6c93a0", 345), ("#5c8d5a", 392)):
        ridge = level + 26 * _texture(random, (7, 1), (19, 1), (60, 1), (200, 1))[0]
        land.shape(colour, (0, HEIGHT), *enumerate(ridge.tolist()), (WIDTH, HEIGHT))
    left = -20
    while left < WIDTH:
        left += _house(land, random, left) + (gap := int(random.choice([6, 6, 84])))
        if gap > 6:
            _tree(land, random, left - gap // 2)
    land.box("#b9b4a8", 0, _KERB - 22, WIDTH, HEIGHT)
    land.box("#8a867c", 0, _KERB - 4, WIDTH, _ROAD_END - _KERB + 7)
    land.box("#4a4d55", 0, _KERB, WIDTH, _ROAD_END - _KERB)
    for left in range(20, WIDTH, 120):
        land.box("#eee8d0", left, 620, 64, 5)
    ground = np.asarray(land.finished(), np.float32)
    worn = (
        ground[..., :3] * (1 + 0.028 * _texture(random, (640, 360), (160, 90), (20, 12)))[..., None]
    )
    mixed = sky + ground[..., 3:] / 255 * (worn - sky)
    return Image.fromarray(mixed.clip(0, 255).astype(np.uint8))


def _house(canvas: _Canvas, random: np.random.Generator, left: int) -> int:
    """Draws one, and gives its width."""
    bays, floors = int(random.integers(3, 5)), int(random.integers(2, 5))
    width, ground = 34 * bays + 14, _KERB - 22
    top = ground - 44 * floors - 12
    canvas.box(str(random.choice(_WALLS)), left, top, width, ground - top)
    canvas.box("#6d4c41", left + width - 40, top - 40, 12, 36)
    eaves = (left - 5, top), (left + 24, top - 30), (left + width - 24, top - 30)
    canvas.shape("#4f3d3d", *eaves, (left + width + 5, top))
    for floor, bay in np.ndindex(floors, bays):
        x, y = left + 14 + 34 * bay, top + 14 + 44 * floor
        if (floor, bay) == (floors - 1, 1):
            canvas.box("#3e2c23", x - 1, y, 22, ground - y, 2)
            continue
        canvas.box("#f7f3ea", x - 2, y - 2, 24, 30)
        glass = str(random.choice(["#35506b", "#48688a", "#f6d983"], p=[0.5, 0.35, 0.15]))
        for across, down in np.ndindex(2, 2):
            canvas.box(glass, x + 11 * across, y + 14 * down, 9, 12)
    return width


def _tree(canvas: _Canvas, random: np.random.Generator, x: int) -> None:
    canvas.box("#5a4030", x - 5, _KERB - 90, 10, 70)
    for colour, lift in (("#24502c", 0), ("#387a3a", 5), ("#5fa047", 11), ("#8cc05a", 17)):
        for dx, dy in random.uniform(-1, 1, (90 - 4 * lift, 2)) * (30 - lift / 2, 36 - lift / 2):
            size = 11 - lift / 2.4
            canvas.oval(colour, x + dx - lift / 2, _KERB - 112 + dy - lift, size, size)


def _wheels(canvas: _Canvas, y: int, *places: int) -> None:
    for x in places:
        for colour, size in (("#15161a", 15), ("#c3c7cf", 8), ("#555a63", 3)):
            canvas.oval(colour, x, y, size, size)


def _car(paint: str) -> Image.Image:
    car = _Canvas(184, 76)
    car.oval("#00000060", 92, 68, 88, 5)
    car.shape(paint, (28, 30), (50, 5), (112, 5), (140, 30))
    car.box(paint, 6, 27, 172, 32, 11)
    car.shape("#a9d2ea", (39, 28), (54, 10), (80, 10), (80, 28))
    car.shape("#a9d2ea", (85, 28), (85, 10), (109, 10), (129, 28))
    car.box("#30333a", 5, 49, 174, 5, 2)
    car.box("#fff2b0", 166, 34, 11, 7, 3)
    car.box("#8c1010", 6, 34, 8, 7, 2)
    _wheels(car, 56, 42, 142)
    return car.finished()


def _bus() -> Image.Image:
    bus = _Canvas(312, 116)
    bus.oval("#00000060", 156, 108, 152, 5)
    bus.box("#f6b818", 6, 4, 300, 94, 12)
    bus.box("#22252b", 6, 64, 300, 6)
    for left in range(62, 290, 40):
        bus.box("#2f4a63", left, 18, 34, 36, 4)
    bus.box("#2f4a63", 13, 18, 40, 42, 5)
    bus.box("#fff8d0", 6, 76, 9, 9, 3)
    _wheels(bus, 96, 72, 246)
    return bus.finished()


def _balloon() -> Image.Image:
    balloon = _Canvas(104, 144)
    balloon.shape("#e63946", (12, 74), (92, 74), (61, 114), (43, 114))
    for across, colour in ((47, "#e63946"), (36, "#fff3d6"), (23, "#f4a020"), (9, "#1d7a8c")):
        balloon.shape(colour, (52 - across * 0.85, 76), (52 + across * 0.85, 76), (52, 114))
        balloon.oval(colour, 52, 52, across, 48)
    for x in (45, 58):
        balloon.box("#3b2b20", x, 113, 1, 14)
    balloon.box("#7a5230", 43, 126, 18, 13, 2)
    return balloon.finished()
