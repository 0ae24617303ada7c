"""Fits the default detector's constants to the public scenes, and scores scenes left out.

    PYTHONPATH=tests python benches/fit_detection.py            # prints constants for tuning.rs
    PYTHONPATH=tests python benches/fit_detection.py SCENE...   # leaves each out, and scores it

The weights of the cues come from a logistic regression on the detector's own runs, so that it
learns to mend its mistakes. Each constant in `CHOICES` is then tried at its other values, and
both steps are repeated. The fit starts from the first of those values, and from weights that owe
nothing to the data. It needs 2 GB.
"""

import sys
from functools import cache

import numpy as np

import macroblock as mb
from detection_scenes import SCENES, VERSIONS, version
from macroblock import _core
from macroblock.media.macroblock_map import measure_frame
from support import scoring

CUES = _core.DETECTION_CUES
WEIGHTS = [f"{place}.{cue}" for place in ("own", "around") for cue in CUES] + ["bias"]
NAIVE = dict.fromkeys(WEIGHTS, 0.0) | {"own.distance": 4.0, "around.distance": 8.0, "bias": -5.0}
CHOICES = {
    "jitter": (0.01, 0.003, 0.025),
    "noise": (2.0, 1.2, 0.6),
    "chroma_noise": (1.5, 3.0),
    "relative_noise": (0.0003, 0.0001),
    "light_variance": (2.0, 0.7, 5.0),
    "plausible": (15.0, 8.0, 40.0),
    "max_likeness": (0.8, 0.7),
}
MIN_GAIN = 0.001
"""A choice must raise the mean F by this much."""
ROUNDS = 2
RIDGE = 3e-4
PICTURES_SAMPLED = 30
MACROBLOCKS_SAMPLED = 3000


@cache
def images_of(scene, name):
    """A version's DC images in display order, its truth, and the seconds between its pictures."""
    stream, truth, seconds = version(scene, name)
    if not stream.startswith(b"\0\0\1\xb3"):
        maps = (measure_frame(frame, 0) for frame in mb.read(stream, 1))
        images = [_core.DcImage(each.data, "I", (0, 0), True, None, None, None) for each in maps]
        return images, truth, seconds

    def image(block_map, earlier, later):
        coding = block_map.picture_type, block_map.info.reference_distances, False, None
        return _core.DcImage(block_map.data, *coding, earlier, later)

    images, waiting, anchor = [], [], None
    for block_map in mb.macroblocks(stream, 1):
        if block_map.picture_type == "B":
            waiting.append(block_map)
            continue
        later = image(block_map, anchor, None)
        images += [*(image(each, anchor, later) for each in waiting), later]
        waiting, anchor = [], later
    return images, truth, seconds


def score(scene, name, constants):
    images, truth, seconds = images_of(scene, name)
    masks, _ = _core.segment_with_constants(images, seconds, constants, 0)
    return scoring.f_measure(masks, truth)


def samples_of(scene, name, constants):
    """Macroblocks' mean cues, their truth, and weights that make every version count alike."""
    images, truth, seconds = images_of(scene, name)
    step = max(1, len(images) // PICTURES_SAMPLED)
    _, cues = _core.segment_with_constants(images, seconds, constants, step)
    truth = truth[::step]
    count, rows, columns = truth.shape
    distance = cues[..., 0].reshape(count, rows, 2, columns, 2).max(axis=(2, 4))
    # Most macroblocks are plainly still, so few of those are drawn, and each counts for many.
    kinds = [truth < 0, (truth == 1) | (distance > 0.45), distance > 0]
    chance = np.select(kinds, [0, 1, 0.2], 0.01)
    chance *= min(1, MACROBLOCKS_SAMPLED / chance.sum())
    drawn = picture, row, column = np.nonzero(np.random.default_rng(0).random(truth.shape) < chance)
    # The 3x3 squares of a macroblock's four blocks lie in a square of 4x4.
    down = (2 * row[:, None] + np.arange(-1, 3)).clip(0, 2 * rows - 1)
    across = (2 * column[:, None] + np.arange(-1, 3)).clip(0, 2 * columns - 1)
    squares = cues[picture[:, None, None], down[:, :, None], across[:, None, :]]
    shares = np.array([1, 2, 2, 1]) / 6
    own = squares[:, 1:3, 1:3].mean(axis=(1, 2))
    around = np.einsum("nyxc,y,x->nc", squares, shares, shares)
    inputs = np.hstack([own, around, np.ones((len(own), 1))])
    return inputs, truth[drawn], 1 / chance[drawn] / np.sum(truth == 1)


def with_fitted_weights(runs, constants):
    samples = [samples_of(*run, constants) for run in runs]
    inputs, truth, counts = map(np.concatenate, zip(*samples, strict=True))
    counts /= len(runs)
    ridge = np.diag([RIDGE] * (len(WEIGHTS) - 1) + [0])
    weights = np.zeros(len(WEIGHTS))
    for _ in range(12):  # These are Newton's steps.
        chance = 1 / (1 + np.exp(-inputs @ weights))
        slope = inputs.T @ (counts * (chance - truth)) + ridge @ weights
        curvature = (inputs.T * (counts * chance * (1 - chance))) @ inputs + ridge
        weights -= np.linalg.solve(curvature, slope)
    return constants | dict(zip(WEIGHTS, weights.round(2).tolist(), strict=True))


def with_best_choices(runs, constants):
    def mean_score(trial):
        return np.mean([score(*run, trial) for run in runs])

    best = mean_score(constants)
    for name, values in CHOICES.items():
        for value in [value for value in values if value != constants[name]]:
            trial = constants | {name: value}
            if (trial_score := mean_score(trial)) > best + MIN_GAIN:
                best, constants = trial_score, trial
    return constants


def fit(scenes):
    runs = [(scene, name) for scene in scenes for name in VERSIONS]
    constants = NAIVE | {name: values[0] for name, values in CHOICES.items()}
    constants = with_fitted_weights(runs, with_fitted_weights(runs, constants))
    for _ in range(ROUNDS):
        constants = with_fitted_weights(runs, with_best_choices(runs, constants))
    return constants


def held_out_scores(scene):
    """F for each version of a scene, with constants that were fitted to the other scenes."""
    constants = fit([other for other in SCENES if other != scene])
    return {name: score(scene, name, constants) for name in VERSIONS}


def main(left_out):
    for scene in left_out:
        scores = held_out_scores(scene)
        print(scene, *(f"{name} {value:.3f}" for name, value in scores.items()), sep="; ")
    if not left_out:
        constants = fit(SCENES)
        for place in ("own", "around"):
            print(f"{place}: {[constants[f'{place}.{cue}'] for cue in CUES]},")
        print(f"bias: {constants['bias']},")
        print(*(f"{name} = {constants[name]}," for name in CHOICES), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
