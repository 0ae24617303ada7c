"""Generated video, and the public test data where it is present."""

import os
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import macroblock as mb
from macroblock.media.frame import chroma_shape

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("MACROBLOCK_TEST_DATA") or ROOT.parent / "shared" / "data")
NO_DATA = "the public test data is absent; MACROBLOCK_TEST_DATA names its folder"


def data_file(name):
    """A file of the public test data; skips the test if it is absent."""
    if not (DATA / name).exists():
        pytest.skip(NO_DATA)
    return DATA / name


def data_files(pattern):
    """Parameters for a test of each matching file, or one that skips."""
    found = [pytest.param(path, id=path.name) for path in sorted(DATA.glob(pattern))]
    return found or [pytest.param(None, marks=pytest.mark.skip(reason=NO_DATA))]


def load_clip(name, count):
    """The first frames of footage in the public test data, in 4:2:0."""
    with mb.read(data_file(f"clips/{name}"), chroma="420") as frames:
        return list(islice(frames, count))


def texture(height, width, seed=0, grain=6):
    """A plane of blobs about `grain` pixels across, with finer detail on them."""
    random = np.random.default_rng(seed)
    coarse = random.integers(30, 226, (height // grain + 2, width // grain + 2), np.uint8)
    smooth = np.asarray(Image.fromarray(coarse).resize((width, height), Image.Resampling.BICUBIC))
    return np.clip(smooth + random.normal(0, 2, smooth.shape), 16, 235).astype(np.uint8)


def moving_clip(width=96, height=64, count=10, *, chroma="420", step=(2, 1), seed=0):
    """A texture whose blocks are found at +`step` in the frame before; a patch crosses it."""
    dx, dy = step
    size = height + abs(dy) * count, width + abs(dx) * count
    world = [texture(*size, seed + n, grain) for n, grain in enumerate((6, 20, 20))]
    patch = texture(height // 4 + 1, width // 4 + 1, seed + 3, 3)
    frames = []
    for index in range(count):
        top, left = (abs(d) * (index if d > 0 else count - index) for d in (dy, dx))
        y, u, v = (plane[top : top + height, left : left + width].copy() for plane in world)
        place = y[height // 3 :, 3 * index % width :][: patch.shape[0], : patch.shape[1]]
        place[:] = patch[: place.shape[0], : place.shape[1]]
        thin = np.s_[:: 2 if chroma == "420" else 1, :: 1 if chroma == "444" else 2]
        frames.append(mb.Frame(y, u[thin].copy(), v[thin].copy()))
    return frames


def noise_clip(width=96, height=64, count=10, *, chroma="420", seed=0, extremes=False):
    """Unrelated frames of any value, or of only 0 and 255."""
    random = np.random.default_rng(seed)
    shapes = [(height, width), *[chroma_shape(height, width, chroma)] * 2]
    top, scale = (2, 255) if extremes else (256, 1)
    return [
        mb.Frame(*(random.integers(0, top, shape, np.uint8) * np.uint8(scale) for shape in shapes))
        for _ in range(count)
    ]


def flat_clip(width=96, height=64, count=10, *, chroma="420", level=128):
    grey = np.full(chroma_shape(height, width, chroma), 128, np.uint8)
    return [mb.Frame(np.full((height, width), level, np.uint8), grey, grey) for _ in range(count)]


def woven(frames, top_field_first=True):
    """Interlaced frames, each with a field from two frames in turn."""
    result = []
    for pair in zip(frames[::2], frames[1::2], strict=False):
        top, bottom = pair if top_field_first else pair[::-1]
        planes = [plane.copy() for plane in top.planes]
        for plane, other in zip(planes, bottom.planes, strict=True):
            plane[1::2] = other[1::2]
        result.append(mb.Frame(*planes, interlaced=True, top_field_first=top_field_first))
    return result


def y4m_bytes(frames, tags="F25:1"):
    first = frames[0]
    header = f"YUV4MPEG2 W{first.width} H{first.height} C{first.chroma} {tags}\n".encode()
    return header + b"".join(b"FRAME\n" + b"".join(p.tobytes() for p in f.planes) for f in frames)
