"""Collects the benchmarks' figures, prints them, and on request writes them into the manual."""

import pytest

import figures_page

_LINES = []


def pytest_addoption(parser):
    parser.addoption(
        "--write-figures",
        action="store_true",
        help="rewrite the rows of docs/reference/figures.md that the chosen benchmarks measure",
    )


@pytest.fixture
def report(request):
    """Takes a line of figures, to be printed at the end of the run."""
    return lambda line: _LINES.append(f"{request.node.name}: {line}")


@pytest.fixture
def figure(request, report):
    """Takes a row of the figures page: the table's name, the row's label, and its cells as text.

    Call it before asserting a target, so that the page shows a miss too.
    """

    def take(table, label, *cells):
        row = figures_page.Row(table, label, cells)
        report(" | ".join([label, *cells]))
        if request.config.getoption("--write-figures"):
            figures_page.write(row)
        else:
            figures_page.check(row)

    return take


def pytest_terminal_summary(terminalreporter):
    if _LINES:
        terminalreporter.section("figures")
        for line in _LINES:
            terminalreporter.line(line)
