"""JUnit XML, as CI servers read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias
from xml.etree import ElementTree

from macroblock.errors import printable

Verdict: TypeAlias = Literal["passed", "failed", "error", "skipped"]

_TAGS = {"failed": "failure", "error": "error", "skipped": "skipped"}
_TOTALS: dict[str, Verdict] = {"failures": "failed", "errors": "error", "skipped": "skipped"}


@dataclass(frozen=True)
class Case:
    name: str
    verdict: Verdict
    """An error is a case that could not be judged."""
    message: str = ""
    details: Sequence[str] = ()
    seconds: float = 0.0


def junit_xml(suites: Sequence[tuple[str, Sequence[Case]]]) -> bytes:
    """Writes (title, cases) pairs. XML cannot hold control characters, so they are spelt out."""
    root = ElementTree.Element("testsuites", _totals([c for _, cases in suites for c in cases]))
    for title, cases in suites:
        suite = ElementTree.SubElement(root, "testsuite", _totals(cases), name=printable(title))
        for case in cases:
            element = ElementTree.SubElement(suite, "testcase", classname=printable(title))
            element.attrib |= {"name": printable(case.name), "time": f"{case.seconds:.3f}"}
            text = "\n".join(map(printable, case.details))
            if tag := _TAGS.get(case.verdict):
                ElementTree.SubElement(element, tag, message=printable(case.message)).text = text
            elif text:
                ElementTree.SubElement(element, "system-out").text = text
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"


def _totals(cases: Sequence[Case]) -> dict[str, str]:
    verdicts = [case.verdict for case in cases]
    counts = {name: str(verdicts.count(verdict)) for name, verdict in _TOTALS.items()}
    seconds = sum(case.seconds for case in cases)
    return {"tests": str(len(cases)), **counts, "time": f"{seconds:.3f}"}
