"""Runs the network in a process of its own, so that its crash or its hang cannot stop a camera."""

import threading
import time
from concurrent.futures import BrokenExecutor
from functools import cache

import numpy as np
from numpy.typing import NDArray

from macroblock.batch.processes import Processes
from macroblock.detection.labels.recogniser import Recogniser, Recognition
from macroblock.recorder.config.settings import LabelSettings

_TIMEOUT = 60.0


class RecogniserProcess:
    """A recogniser that counts its CPU time. `close` may interrupt the others from any thread."""

    def __init__(self, settings: LabelSettings) -> None:
        self._arguments = settings.model, settings.threads
        self._pool = Processes(1)
        self._closing = threading.Lock()
        self.cpu_seconds = 0.0

    def load(self) -> None:
        """Loads the model, which may mean a download, and tries it. Raises Error if it fails."""
        self._pool.submit(_recognise, *self._arguments, np.zeros((96, 96, 3), np.uint8)).result()

    def recognise(self, image: NDArray[np.uint8]) -> list[Recognition]:
        job = self._pool.submit(_recognise, *self._arguments, image)
        try:
            recognitions, seconds = job.result(_TIMEOUT)
        except TimeoutError:
            raise BrokenExecutor(f"it has not answered in {_TIMEOUT:g} seconds") from None
        self.cpu_seconds += seconds
        return recognitions

    def close(self) -> None:
        with self._closing:  # Two threads would both close the process's pipe.
            self._pool.shutdown(wait=False, cancel_futures=True)


def _recognise(
    model: str | None, threads: int, image: NDArray[np.uint8]
) -> tuple[list[Recognition], float]:
    recogniser = _opened(model, threads)
    start = time.process_time()
    return list(recogniser.recognise(image)), time.process_time() - start


@cache
def _opened(model: str | None, threads: int) -> Recogniser:
    from macroblock.detection.labels.onnx_model import open_recogniser

    return open_recogniser(model, threads)
