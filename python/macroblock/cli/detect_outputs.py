"""Names the files that `macroblock detect` writes for each of its videos."""

import hashlib
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from macroblock.detection.export.job import Job

_NAME = "{name}"
_FILES = ("jsonl", "mot", "overlay", "sheet")
_DETAILS = _STEM, _FOLDERS, _SUFFIX, _DIGEST = range(4)


@dataclass(frozen=True)
class Plan:
    """A rule and not a list, since each worker is sent it with each video."""

    model: Job
    shared: int
    """How many parts all the videos' paths begin with."""
    detail: int

    def name(self, video: str) -> str:
        path = Path("input" if video == "-" else video).absolute()
        folders = path.parent.parts[self.shared :] if self.detail >= _FOLDERS else ()
        words = [*folders, path.name if self.detail >= _SUFFIX else path.stem]
        digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
        return "-".join(words + [digest] * (self.detail == _DIGEST))

    def job(self, video: str) -> Job:
        name = self.name(video)
        files: dict[str, Any] = {
            option: pattern.replace(_NAME, name)
            for option, pattern in _patterns(self.model).items()
        }
        return replace(self.model, source=video, clip_name=name, **files)


def plan_for(videos: list[str], model: Job, *, is_remote: bool) -> Plan:
    """With the shortest names that tell the videos apart. Refuses outputs that would collide."""
    if "-" in model.outputs and (len(videos) > 1 or is_remote):
        raise click.UsageError("standard output (-) takes the results of one video, run here")
    for option, pattern in _patterns(model).items():
        if len(videos) > 1 and option in _FILES and _NAME not in pattern:
            raise click.UsageError(f"with several videos, --{option} needs {_NAME} in its FILE")
    if is_remote:
        placed: dict[str, Any] = {o: str(Path(p).absolute()) for o, p in _patterns(model).items()}
        model = replace(model, **placed)
    parents = [Path(video).absolute().parent for video in videos]
    shared = len(Path(os.path.commonpath(parents)).parts) if videos else 0
    for detail in _DETAILS:
        plan = Plan(model, shared, detail)
        if len({plan.name(video).lower() for video in videos}) == len(videos):
            break
    named = Counter(os.path.realpath(name) for video in videos for name in plan.job(video).outputs)
    named.update({os.path.realpath(video) for video in videos if video != "-"})
    for path in (path for path, count in named.items() if count > 1):
        raise click.UsageError(f"{Path(path).name} is named for two of the inputs and outputs")
    return plan


def _patterns(model: Job) -> dict[str, str]:
    return {option: name for option in (*_FILES, "clips") if (name := getattr(model, option))}
