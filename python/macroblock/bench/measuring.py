"""Runs a benchmark: hands out its jobs, and gathers their results into curves and matches."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from macroblock.batch.runner import Outcome, run_batch
from macroblock.bench.clips import ClipSource
from macroblock.bench.curves import curve_warnings, length_warnings, match_curves
from macroblock.bench.encoders import Ours, Setting
from macroblock.bench.jobs import ClipJob, CropJob, DecodeJob, PointJob, Verifier, run_job
from macroblock.bench.plan import Contest, Entrant
from macroblock.bench.results import VERSION, ClipResult, Crop, Curve, Point, Results
from macroblock.containers.output import whole_file
from macroblock.containers.source import file_error


@dataclass(frozen=True)
class Plan:
    contests: Sequence[Contest]
    measures_decoder: bool = False
    repeats: int = 3
    vmaf_model: str | None = None
    verifier: Verifier | None = None
    cache: Path | None = None
    """The folder in which the results of anchors are kept."""
    retimes_anchors: bool = False
    """Whether a kept anchor is encoded again for its time, which a judgement of speed needs."""
    makes_crops: bool = False

    @property
    def jobs_per_clip(self) -> int:
        count = int(self.measures_decoder)
        for contest in self.contests:
            leader = contest.entrants[0]
            count += sum(len(each.settings or leader.settings) for each in contest.entrants)
            count += 1 + len(contest.entrants) if self.makes_crops else 0
        return count


@dataclass
class _Series:
    """One entrant's work on one clip."""

    source: ClipSource
    clip: ClipResult
    contest: Contest
    entrant: Entrant
    settings: tuple[Setting, ...]
    points: list[Point] = field(default_factory=list)
    error: str | None = None

    def curve(self) -> Curve:
        encoder = self.entrant.encoder
        return Curve(
            self.contest.task,
            encoder.name,
            ours=isinstance(encoder, Ours),
            points=self.points,
            command=encoder.command,
            is_subject=self.entrant.is_subject,
            warnings=curve_warnings(encoder.name, self.points),
            error=self.error,
        )


class Benchmark:
    """`on_job` is called after each job, with the share of all jobs that is done."""

    def __init__(
        self, plan: Plan, executor: Executor | None, on_job: Callable[[float], None]
    ) -> None:
        self._plan = plan
        self._executor = executor
        self._on_job = on_job
        self._done = self._total = 0

    def run(self, sources: dict[str, ClipSource]) -> Results:
        """Measures the clips, which are keyed by their names. A failure spares all else."""
        self._total = len(sources) * (1 + self._plan.jobs_per_clip)
        clips = dict(zip(sources, self._describe(sources), strict=True))
        usable = [(sources[name], clip) for name, clip in clips.items() if not clip.error]
        if self._plan.measures_decoder:
            jobs = [DecodeJob(source, self._plan.repeats) for source, _ in usable]
            for (_, clip), outcome in zip(usable, self._run(jobs), strict=True):
                if outcome.result:
                    clip.matches.append(outcome.result)
                else:
                    clip.curves.append(Curve("decode", "macroblock", True, [], error=outcome.error))
        groups = [
            [_Series(source, clip, contest, each, each.settings) for each in contest.entrants]
            for source, clip in usable
            for contest in self._plan.contests
        ]
        self._measure(groups)
        followers = [[each for each in group if not each.settings] for group in groups]
        for group, waiting in zip(groups, followers, strict=True):
            for series in waiting:
                series.settings = tuple(Setting.of_bitrate(p.bitrate) for p in group[0].points)
                if group[0].error:
                    series.error = f"{series.entrant.encoder.name} has no bit rates to aim at"
        self._measure(followers)
        for group in groups:
            _add_curves(group)
        crops = self._crops(groups) if self._plan.makes_crops else {}
        return Results(list(clips.values()), self._plan.repeats, crops=crops)

    def _describe(self, sources: dict[str, ClipSource]) -> Iterator[ClipResult]:
        outcomes = self._run([ClipJob(source) for source in sources.values()])
        for (name, source), outcome in zip(sources.items(), outcomes, strict=True):
            error = outcome.error and outcome.error.removeprefix(f"{source.path}: ")
            yield replace(outcome.result or ClipResult(name, error=error), name=name)

    def _measure(self, groups: list[list[_Series]]) -> None:
        """Rivals take turns, point by point, so that a busy machine slows them alike."""
        turns = [
            (series, series.settings[number])
            for group in groups
            for number in range(max((len(series.settings) for series in group), default=0))
            for series in group
            if number < len(series.settings) and not series.error
        ]
        jobs = [self._point_job(series, setting) for series, setting in turns]
        retimes = self._plan.retimes_anchors
        outcomes = self._run([job for job in jobs if retimes or not job.scored])
        for (series, setting), job in zip(turns, jobs, strict=True):
            if job.scored and not retimes:
                series.points.append(replace(job.scored, is_timed_now=False))
                self._count_job()
                continue
            outcome = next(outcomes)
            if outcome.result:
                series.points.append(outcome.result)
                self._keep(self._cache_path(series, setting, "point"), outcome.result)
            elif not series.error:
                series.error = f"at {job.encoder.describe(setting)}, {outcome.error}"

    def _point_job(self, series: _Series, setting: Setting) -> PointJob:
        plan, encoder = self._plan, series.entrant.encoder
        kept = _read_kept(self._cache_path(series, setting, "point"), Point)
        return PointJob(
            series.source, encoder, setting, plan.repeats, plan.vmaf_model, plan.verifier, kept
        )

    def _crops(self, groups: list[list[_Series]]) -> dict[tuple[str, str], list[Crop]]:
        """Encodes each clip once more with each encoder, at a rate that all of them reach."""
        wanted: list[tuple[_Series, CropJob, Path | None]] = []
        for group in groups:
            working = [series for series in group if not series.error]
            if not working or (target := _common_bitrate(working)) is None:
                continue
            wanted.append((working[0], CropJob(working[0].source), None))
            for series in working:
                setting = _setting_for(series, target)
                job = CropJob(series.source, series.entrant.encoder, setting)
                wanted.append((series, job, self._cache_path(series, setting, "crop")))
        kept = [_read_kept(path, Crop) for _, _, path in wanted]
        outcomes = self._run(
            [job for (_, job, _), crop in zip(wanted, kept, strict=True) if not crop]
        )
        crops: dict[tuple[str, str], list[Crop]] = {}
        for (series, _, path), crop in zip(wanted, kept, strict=True):
            if crop is None:
                outcome = next(outcomes)
                if (crop := outcome.result) is None:
                    series.clip.notes.append(f"a crop is missing from the page: {outcome.error}")
                    continue
                self._keep(path, crop)
            crops.setdefault((series.clip.name, series.contest.task), []).append(crop)
        return crops

    def _run(self, jobs: Sequence[Any]) -> Iterator[Outcome[Any, Any]]:
        with closing(run_batch(run_job, jobs, self._executor)) as outcomes:
            for outcome in outcomes:
                self._count_job()
                yield outcome

    def _count_job(self) -> None:
        self._done += 1
        self._on_job(self._done / self._total)

    def _cache_path(self, series: _Series, setting: Setting, kind: str) -> Path | None:
        """Names a file after all that a result depends on. A subject's are never kept."""
        plan, encoder = self._plan, series.entrant.encoder
        if plan.cache is None or series.entrant.is_subject:
            return None
        scoring = VERSION, series.clip.machine, plan.vmaf_model, plan.verifier
        key = kind, series.clip.digest, encoder.name, encoder.fingerprint(), setting, scoring
        return plan.cache / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.json"

    def _keep(self, path: Path | None, result: Point | Crop) -> None:
        if path is None:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error(path.parent, error) from error
        with whole_file(path, overwrite=True) as file:
            file.write(json.dumps(asdict(result)).encode())


def _read_kept(path: Path | None, kind: type[Any]) -> Any:
    """Returns a kept result, or None if there is none or it is damaged."""
    with suppress(OSError, ValueError):
        return path and TypeAdapter(kind).validate_python(json.loads(path.read_bytes()))
    return None


def _add_curves(group: list[_Series]) -> None:
    clip, contest = group[0].clip, group[0].contest
    curves = {series.entrant.encoder.name: series.curve() for series in group}
    clip.curves.extend(curves.values())
    for subject, anchor in contest.pairs:
        if not curves[subject].error and not curves[anchor].error:
            match = match_curves(curves[subject], curves[anchor])
            match.warnings.extend(length_warnings(clip, [curves[subject], curves[anchor]]))
            clip.matches.append(match)


def _common_bitrate(group: list[_Series]) -> float | None:
    """Returns a low rate within every curve, since faults show best there, or None."""
    low = max(min(point.bitrate for point in series.points) for series in group)
    high = min(max(point.bitrate for point in series.points) for series in group)
    return float(low**0.75 * high**0.25) if low <= high else None


def _setting_for(series: _Series, bitrate: float) -> Setting:
    """Interpolates between an encoder's points, for the one that gives this rate."""
    pairs = sorted(zip(series.points, series.settings, strict=True), key=lambda p: p[0].bitrate)
    log_rates = [math.log(point.bitrate) for point, _ in pairs]
    settings = [setting for _, setting in pairs]
    if all(setting.bitrate for setting in settings):
        asked = [math.log(setting.bitrate or 1) for setting in settings]
        return Setting.of_bitrate(math.exp(np.interp(math.log(bitrate), log_rates, asked)))
    values = [float(setting.text) for setting in settings]
    value = np.interp(math.log(bitrate), log_rates, values)
    # Only an encoder that was given a fraction is known to take one.
    decimals = max(len(setting.text.partition(".")[2]) for setting in settings)
    return Setting(f"{value:.{decimals}f}")
