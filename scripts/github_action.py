"""The last step of the GitHub Action in action.yml: runs a command, and writes the job summary."""

import html
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

# GitHub refuses a summary of more than 1 MiB.
MAX_SUMMARY_BYTES = 1_000_000
RESULTS = {"failure": "failed", "error": "not checked", "skipped": "skipped"}


def verify_summary(junit: Path) -> str:
    """Makes a table of the cases that did not pass. It is HTML, so a name needs no other escape."""
    cases = list(ElementTree.parse(junit).iter("testcase"))
    rows = []
    for case in cases:
        for result in (child for child in case if child.tag in RESULTS):
            details = result.text or result.get("message", "")
            cells = (case.get("name", ""), RESULTS[result.tag], details)
            escaped = (html.escape(cell).replace("\n", "<br>") for cell in cells)
            rows.append(f"<tr><td>{'</td><td>'.join(escaped)}</td></tr>")
    text = f"## macroblock verify\n\n**{len(cases) - len(rows):,} of {len(cases):,} passed**\n"
    if rows:
        head = "<tr><th>Name</th><th>Result</th><th>Details</th></tr>"
        text += "\n".join(["", "<table>", head, *rows, "</table>", ""])
    return text


def append(variable: str, data: bytes) -> None:
    with Path(os.environ[variable]).open("ab") as file:
        file.write(data)


def main() -> int:
    command = os.environ["MACROBLOCK_COMMAND"]
    if command not in ("verify", "bench"):
        print(f"error: command is {command!r}; it must be verify or bench", file=sys.stderr)
        return 2
    try:
        arguments = shlex.split(os.environ["MACROBLOCK_ARGUMENTS"].replace("\\\n", " "))
    except ValueError as error:
        print(f"error: the arguments cannot be read: {error}", file=sys.stderr)
        return 2
    reports = Path(tempfile.mkdtemp(prefix="reports-", dir=os.environ["RUNNER_TEMP"]))
    junit, summary = reports / "junit.xml", reports / "summary.md"
    if command == "bench":
        files = (junit, summary, reports / "bench.json", reports / "bench.html")
        arguments = [*(f"--output={file}" for file in files), *arguments]
    elif any(word.startswith("--junit") for word in arguments):
        print("error: leave --junit out; junit.xml is in the action's reports", file=sys.stderr)
        return 2
    else:
        arguments = [f"--junit={junit}", *arguments]
    code = subprocess.run(
        [sys.executable, "-P", "-m", "macroblock", command, *arguments]
    ).returncode
    if not junit.exists():
        summary.write_text(f"## macroblock {command}\n\n**It could not run.** The log says why.\n")
    elif command == "verify":
        summary.write_text(verify_summary(junit), "utf-8")
    append("GITHUB_STEP_SUMMARY", summary.read_bytes()[:MAX_SUMMARY_BYTES] + b"\n")
    append("GITHUB_OUTPUT", f"exit-code={code}\nreports={reports}\n".encode())
    return code


if __name__ == "__main__":
    sys.exit(main())
