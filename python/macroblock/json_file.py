"""Reads a JSON file that a person may have edited, and says where it is wrong."""

import json
from pathlib import Path

from macroblock.containers.source import file_error
from macroblock.errors import LimitError, MalformedError

MAX_BYTES = 32 * 2**20


def read_json(path: Path) -> object:
    """Reads JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise file_error(path, error) from error
    if len(data) > MAX_BYTES:
        raise LimitError(f"{path}: it is larger than {MAX_BYTES >> 20} MiB")
    try:
        return json.loads(data, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno}, column {error.colno} is not JSON ({error.msg})"
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"line {line} is not UTF-8 text; save the file as UTF-8"
    except RecursionError:
        problem = "it is nested too deeply"
    except ValueError as error:
        problem = str(error)
    raise MalformedError(f"{path}: {problem}")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members: dict[str, object] = {}
    for key, value in pairs:
        if members.setdefault(key, value) is not value and members[key] != value:
            raise ValueError(f"an object has two values for {key[:40]!r}")
    return members
