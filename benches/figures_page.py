"""Rewrites rows of the tables in docs/reference/figures.md.

A table follows a line `<!-- figures: NAME -->`. Its header and the prose around it are written by
hand. A row is known by its first cell, and its last cell says when and on what it was measured.
"""

import datetime
import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/reference/figures.md"


@dataclass(frozen=True)
class Row:
    table: str
    label: str
    cells: tuple[str, ...]


def hardware() -> str:
    """Names this machine's CPU, and how many of its cores the process may use."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    name = model[1] if model else platform.processor() or platform.machine()
    name = re.sub(r"\((R|TM)\)| CPU| \d+-Core| Processor| @.*", "", name)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{name}, {cores} cores"


def stamp() -> str:
    return f"{datetime.date.today()}, {hardware()}"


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
