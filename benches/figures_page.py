"""Rewrites rows of the tables in docs/reference/figures.md.

A table follows a line `<!-- figures: NAME -->`. Its header and the prose around it are written by
hand. A row is known by its first cell, and its last cell says when and on what it was measured.
"""

import datetime
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

PAGE = Path(__file__).parents[1] / "docs/reference/figures.md"


@dataclass(frozen=True)
class Row:
    table: str
    label: str
    cells: tuple[str, ...]


def mean_and_range(ratios: Sequence[float]) -> str:
    """Returns a cell with the geometric mean of some ratios of speed, and their range."""
    mean = f"{geometric_mean(ratios):.2f}x"
    return f"{mean} ({min(ratios):.1f} to {max(ratios):.1f})" if len(ratios) > 1 else mean


def cpu_name() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    fields = dict(re.findall(r"^(.*?)\s*: (.*)", text, re.MULTILINE))
    name = fields.get("model name") or platform.processor() or platform.machine()
    name = re.sub(r"\((R|TM)\)| CPU| \d+-Core| Processor| @.*", "", name)
    # A virtual machine may hide the model's number.
    if not re.search(r"\d", name) and "cpu family" in fields:
        name += f" family {fields['cpu family']}"
    return name


def stamp() -> str:
    """Says when and on what a row is measured, and whether other work is crowding the machine."""
    cores = os.cpu_count() or 1
    is_busy = hasattr(os, "getloadavg") and os.getloadavg()[0] > 1.5 * cores
    return f"{datetime.date.today()}, {cpu_name()}, {cores} cores{', busy' if is_busy else ''}"


def with_row(page: str, row: Row, measured: str) -> str:
    """Returns the page with the row in place of the one of its label, or else at its table's end.

    Raises ValueError if the page lacks the table, or the table has other columns than the row.
    """
    table = re.search(rf"<!-- figures: {re.escape(row.table)} -->\n+((?:\|.*\n)+)", page)
    if table is None:
        raise ValueError(f"{PAGE.name} has no table named {row.table}")
    header, rule, *lines = table[1].splitlines()
    cells = [cell.replace("|", "&#124;") for cell in (row.label, *row.cells, measured)]
    columns = header.count("|") - 1
    if len(cells) != columns:
        raise ValueError(
            f"the table {row.table} has {columns - 2} columns of figures, not {len(row.cells)}"
        )
    by_label = {line.split("|")[1].strip(): line for line in lines}
    by_label[cells[0]] = f"| {' | '.join(cells)} |"
    rewritten = "\n".join([header, rule, *by_label.values(), ""])
    return page[: table.start(1)] + rewritten + page[table.end(1) :]


def write(row: Row) -> None:
    PAGE.write_text(with_row(PAGE.read_text("utf-8"), row, stamp()), "utf-8")


def check(row: Row) -> None:
    """Raises ValueError if the row does not fit the page."""
    with_row(PAGE.read_text("utf-8"), row, stamp())
