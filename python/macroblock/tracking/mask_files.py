"""Reads labels from palette or grey PNG files, and writes them with DAVIS's palette."""

import warnings
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from macroblock.containers.source import Input, Source
from macroblock.errors import InputError, LimitError, MalformedError, UnsupportedError
from macroblock.media.validation import MAX_PIXELS
from macroblock.tracking.annotations import checked_labels
from macroblock.tracking.geometry import Labels

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_VOID = 255
_MAX_GREY_LABELS = 16
"""Beside white, more levels of grey than this are the soft edge of one object."""

# PASCAL VOC's colours, which DAVIS uses: a number's bits are dealt to R, G and B from the top.
PALETTE = bytes(
    sum((number >> (3 * place + channel) & 1) << (7 - place) for place in range(3))
    for number in range(256)
    for channel in range(3)
)


def read_mask(source: Source) -> Labels:
    """Reads the labels in a PNG file: its palette's indices, or its levels of grey.

    Black and white, with or without soft edges, is one object; so is what is opaque in a picture
    with transparency. Any other file raises InputError.
    """
    opened = Input(source)
    with opened.blamed():
        if not opened.head.startswith(_SIGNATURE):
            raise UnsupportedError("a mask must be a PNG file, and this is not one")
        opened.make_seekable()
        labels = checked_labels(_labels_of(_decoded(cast(IO[bytes], opened.file))))
    opened.close()
    return labels


def write_mask(labels: Labels, destination: Path | IO[bytes]) -> None:
    image = Image.fromarray(labels)
    image.putpalette(PALETTE)
    image.save(destination, "PNG", compress_level=3)


def _decoded(file: IO[bytes]) -> Image.Image:
    too_large = LimitError(f"the mask has more than {MAX_PIXELS:,} pixels")
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(file, formats=["PNG"])
            if image.width * image.height > MAX_PIXELS:
                raise too_large
            image.verify()  # Loading alone skips the checksums of the samples.
            file.seek(0)
            image = Image.open(file, formats=["PNG"])
        image.load()
    except Image.DecompressionBombError:
        raise too_large from None
    except LimitError:
        raise
    except (OSError, SyntaxError, ValueError, EOFError, IndexError) as error:
        cause = "its header" if isinstance(error, UnidentifiedImageError) else error
        raise MalformedError(f"the PNG file is damaged ({cause})") from None
    return image


def _labels_of(image: Image.Image) -> NDArray[Any]:
    samples = np.asarray(image)
    if image.mode == "P":
        # DAVIS marks what is not scored with the last index.
        others = (samples != 0) & (samples != _VOID)
        return samples * others if others.any() and _VOID - 1 not in samples else samples
    if image.mode in ("LA", "RGBA"):
        samples, alpha = samples[..., :-1], samples[..., -1]
        if alpha.min() < 128:
            return np.asarray(alpha >= 128)
    if samples.ndim == 3:
        if (samples != samples[..., :1]).any():
            raise InputError("the mask is in RGB colours; save it with a palette, or as grey")
        samples = samples[..., 0]
    if samples.dtype == np.bool_:
        return np.not_equal(samples.view(np.uint8), 0)
    counts = np.bincount(samples.ravel())
    white, greys = len(counts) - 1, counts[1:-1]
    if white in (255, 65535) and (
        not greys.any() or (np.count_nonzero(greys) > _MAX_GREY_LABELS and counts[-1] > greys.max())
    ):
        return np.asarray(samples > white // 2)
    return samples
