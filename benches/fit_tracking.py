"""Fits the weights of the tracker's cues to the public sequences, and cross-validates the fit.

    PYTHONPATH=tests python benches/fit_tracking.py [--write-figures] [SEQUENCE...]

Each sequence named is left out, fitted without, and scored. With none, all are fitted. The fit is
a logistic regression on cells from the tracker's own runs, so that it learns to mend its mistakes.
It starts from weights that owe nothing to the data.
"""

import sys
from unittest import mock

import numpy as np

import figures_page
import macroblock as mb
from macroblock.tracking.layers import method, tuning
from macroblock.tracking.layers.outline import Outline
from support import clips, tracking

NAIVE = ("carried", "far_away", "near_votes", "colour", "background_fits_better")
ROUNDS = 3
CELLS_PER_FRAME = 300
RIDGE = 3e-4
LEAST_OVERLAP = 0.25
"""Below this the object is as good as lost, and its window teaches nothing."""


def runs_of(folder):
    """The sequence as it is, and backwards at twice the speed."""
    stream, truth = tracking.davis(folder)
    frames = [mb.Frame(*frame.planes) for frame in mb.decode(stream)][::-2]
    return [(stream, truth), (tracking.coded(frames, gop=12, motion=None, threads=1), truth[::-2])]


def samples_of(stream, truth, random):
    """Rows of cues, each with the truth and a weight that makes every sequence count alike."""
    rows, numbers = [], iter(np.unique(truth[0])[1:])

    class Watched(Outline):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.number = next(numbers)

        def weigh(self, picture):
            cues = super().weigh(picture)
            true = self.window.shares(truth[picture.index] == self.number)
            carried = cues["carried"] > 0
            if carried.any() and tracking.overlap(carried, true > 0.5) >= LEAST_OVERLAP:
                cells = random.integers(0, true.size, CELLS_PER_FRAME)
                weight = true.size / np.count_nonzero(carried | (true > 0.5))
                weight /= len(truth) * float(truth[0].max()) ** 0.7
                columns = [
                    *(cues[name] for name in tuning.WEIGHTS),
                    true,
                    np.full_like(true, weight),
                ]
                rows.append(np.stack([column.ravel()[cells] for column in columns], axis=1))
            return cues

    with mock.patch.object(method, "Outline", Watched):
        tracking.labels_of(mb.track(stream, truth[0], threads=1))
    return rows


def regression(rows):
    cues, true, weight = rows[:, :-2].astype(float), rows[:, -2], rows[:, -1] / rows[:, -1].sum()
    fitted = np.zeros(cues.shape[1])
    for _ in range(8):
        guess = 1 / (1 + np.exp(-cues @ fitted))
        curvature = (cues.T * (weight * guess * (1 - guess))) @ cues + RIDGE * np.eye(len(fitted))
        fitted -= np.linalg.solve(curvature, cues.T @ (weight * (guess - true)) + RIDGE * fitted)
    return fitted.round(2).tolist()


def fit(runs):
    tuning.WEIGHTS = {name: float(name in NAIVE) for name in tuning.WEIGHTS}
    rows, random = [], np.random.default_rng(0)
    for _ in range(ROUNDS):
        rows += [row for run in runs for row in samples_of(*run, random)]
        tuning.WEIGHTS = dict(zip(tuning.WEIGHTS, regression(np.concatenate(rows)), strict=True))


def main(left_out, writes_figures):
    sequences = {folder.name: runs_of(folder) for folder in sorted(clips.DATA.glob("track/*"))}
    if not sequences:
        sys.exit(clips.NO_DATA)
    for held in left_out or [None]:
        fit([run for name, runs in sequences.items() if name != held for run in runs])
        for name in [held] if held else sequences:
            stream, truth = sequences[name][0]
            score = tracking.mean_overlap(tracking.labels_of(mb.track(stream, truth[0])), truth)
            print(f"{name}{', left out' * bool(held)}: J {score:.3f}", flush=True)
            if held and writes_figures:
                figures_page.write(figures_page.Row("tracking-left-out", name, (f"{score:.2f}",)))
    if not left_out:
        print(tuning.WEIGHTS)


if __name__ == "__main__":
    main(
        [name for name in sys.argv[1:] if name != "--write-figures"], "--write-figures" in sys.argv
    )
