"""The look that all plots share. They need matplotlib, which is the `plot` extra."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from macroblock.errors import SettingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These are Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"
RED, SKY, PINK = "#d55e00", "#56b4e9", "#cc79a7"
INK, GREY, PALE = "#1f2933", "#6b7480", "#e3e6ea"

_STYLE: dict[Any, Any] = {
    "figure.constrained_layout.w_pad": 0.1,
    "figure.constrained_layout.h_pad": 0.06,
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # A file's name may have dollar signs.
    "axes.edgecolor": GREY,
    "axes.labelcolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": PALE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "macroblock",
}


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise SettingError("plots need matplotlib: pip install matplotlib")


@contextmanager
def figure(width: float, height: float) -> Iterator["Figure"]:
    """Makes a figure of that size in inches, to be drawn and rendered within the block."""
    require_matplotlib()
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure((width, height), layout="constrained")


def legend_above(axis: "Axes") -> None:
    axis.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0, borderpad=0.2)


def rendered(drawn: "Figure", format: str) -> bytes:
    file = io.BytesIO()
    # Without the date, the same plot is the same file.
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    drawn.savefig(file, format=format, dpi=130, metadata=metadata)
    return file.getvalue()
