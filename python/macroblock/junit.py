"""JUnit XML, as CI servers read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias
from xml.etree import ElementTree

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
    root = ElementTree.Element("testsuites", _totals([c for _, cases in suites for c in cases]))
    for title, cases in suites:
        suite = ElementTree.SubElement(root, "testsuite", _totals(cases), name=_legal(title))
        for case in cases:
            element = ElementTree.SubElement(suite, "testcase", classname=_legal(title))
            element.attrib |= {"name": _legal(case.name), "time": f"{case.seconds:.3f}"}
            text = "\n".join(map(_legal, case.details))
            if tag := _TAGS.get(case.verdict):
                ElementTree.SubElement(element, tag, message=_legal(case.message)).text = text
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


def _legal(text: str) -> str:
    """XML cannot hold control characters, even escaped, nor a file name's undecodable bytes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
