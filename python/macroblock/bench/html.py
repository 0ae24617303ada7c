"""The parts that the HTML pages share. A page needs no other file, and runs no script."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from macroblock import charts
from macroblock.errors import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CROP_SIZE = 176, 144

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff;
  max-width: 72rem; margin: 2.5rem auto; padding: 0 1.25rem; overflow-wrap: anywhere }
h1 { margin-bottom: .25rem }
h2 { margin: 2.5rem 0 .5rem; padding-top: 1rem; border-top: 1px solid #e3e6ea }
h3 { margin: 1.75rem 0 .25rem }
small, .aside, summary, th, figcaption { color: #5b6470; font-weight: normal }
small { font-size: 15px; margin-left: .5rem }
summary { cursor: pointer }
.wide { overflow-x: auto; overflow-wrap: normal }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .6rem; text-align: left; border-bottom: 1px solid #e3e6ea }
th, .number { white-space: nowrap }
.number { text-align: right }
.better { color: #00704f; font-weight: 600 }
.worse { color: #b3400a; font-weight: 600 }
.warning { color: #8a5a00 }
.box { padding: .6rem 1rem; border-left: 4px solid; background: #f6f7f9; margin: 1rem 0 }
.box ul { margin: .25rem 0; color: #1f2933; font-weight: normal; white-space: pre-wrap }
td:last-child:not(.number) { overflow-wrap: anywhere }
svg { margin-top: 1rem; width: 100%; min-width: 46rem; height: auto }
.pictures { display: grid; gap: .75rem; margin: .75rem 0; grid-template-columns: repeat(3, 1fr) }
figure { margin: 0; min-width: 0 }
figcaption { font-size: 13px }
img { display: block; width: 100% }
img.crop { image-rendering: pixelated }
"""


def page(title: str, parts: Iterable[str]) -> str:
    head = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{text(title)}</title>\n<style>{_STYLE}</style>\n<h1>{text(title)}</h1>",
    ]
    return "\n".join([*head, *parts]) + "\n"


def text(words: str) -> str:
    return "\n".join(escape(printable(line)) for line in words.split("\n"))


def box(kind: str, title: str, lines: Sequence[str]) -> str:
    """Makes a box with a list in it. `kind` is better, worse or warning."""
    items = "".join(f"<li>{text(line)}</li>" for line in lines)
    return f'<div class="box {kind}">{text(title)}{f"<ul>{items}</ul>" if items else ""}</div>'


def table(heads: Sequence[str], rows: Iterable[Sequence[str | tuple[str, str]]], words: int) -> str:
    """A cell is a text, or a text and its class. Columns after the first `words` hold numbers."""
    lines = []
    for tag, cells in [("th", heads), *(("td", row) for row in rows)]:
        line = ""
        for column, cell in enumerate(cells):
            content, mark = (cell, "") if isinstance(cell, str) else cell
            classes = f"number {mark}".strip() if column >= words else mark
            line += f'<{tag} class="{classes}">{text(content)}</{tag}>'
        lines.append(f"<tr>{line}</tr>")
    return '<div class="wide"><table>\n' + "\n".join(lines) + "\n</table></div>"


def chart(figure: "Figure", description: str) -> str:
    drawing = charts.rendered(figure, "svg").decode().partition("<svg")[2]
    return f'<div class="wide"><svg role="img" aria-label="{text(description)}"{drawing}</div>'


def data_url(rgb: NDArray[np.uint8], format: str = "png") -> str:
    file = io.BytesIO()
    Image.fromarray(rgb).save(file, format, quality=92, subsampling=0)
    return f"data:image/{format};base64,{base64.b64encode(file.getvalue()).decode()}"


def pictures(captioned: Iterable[tuple[str, str]], kind: str = "") -> str:
    """Lays out (caption, data URL) pairs, three to a row. A `kind` of crop shows each pixel."""
    figures = (
        f'<figure><img class="{kind}" alt="{text(caption)}" src="{text(url)}">'
        f"<figcaption>{text(caption)}</figcaption></figure>"
        for caption, url in captioned
    )
    return f'<div class="pictures">{"".join(figures)}</div>'


def busiest_crop(activity: NDArray[np.float32]) -> tuple[slice, slice]:
    """Finds the rows and columns of the crop in which a plane has its largest sum."""
    width, height = (min(pair) for pair in zip(CROP_SIZE, activity.shape[::-1], strict=True))
    sums = np.pad(activity, ((1, 0), (1, 0))).cumsum(0, np.float64).cumsum(1)
    totals = sums[height:, width:] - sums[:-height, width:] - sums[height:, :-width]
    totals += sums[:-height, :-width]
    top, left = divmod(int(totals.argmax()), totals.shape[1])
    return slice(top, top + height), slice(left, left + width)
