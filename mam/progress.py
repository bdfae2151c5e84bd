"""A line of progress on a terminal, and long compiled calls that Ctrl-C can stop."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Self, TypeVar

import numpy as np

from mam.arrays import Floats

Answer = TypeVar("Answer")

_QUIET_SECONDS = 2.0


class Progress:
    """Shows nothing unless standard error is a terminal and the work has taken a while."""

    def __init__(self, task: str) -> None:
        self._task, self._next, self._width = task, time.monotonic() + _QUIET_SECONDS, 0

    def show(self, text: str) -> None:
        if time.monotonic() > self._next and sys.stderr is not None and sys.stderr.isatty():
            line = f"{self._task}: {text}"
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._next, self._width = time.monotonic() + 0.2, len(line)

    def bar(self, done: float, total: float) -> None:
        share = min(done / total, 1.0)
        self.show(f"[{'#' * int(30 * share):<30}] {share:.0%}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


def watched(
    task: str, work: Callable[[Floats], Answer], total: float | None = None, brief: bool = False
) -> Answer:
    """Run `work(status)`, which counts what it has done in `status[0]` and gives up once `status[1]` is set.

    Python sees Ctrl-C only between calls, so work that is not `brief` runs in a thread while this one waits.
    """
    status = np.zeros(2)
    if brief:
        return work(status)
    with ThreadPoolExecutor(1) as pool, Progress(task) as progress:
        try:
            future = pool.submit(work, status)
            while not wait([future], 0.1).done:
                if total:
                    progress.bar(status[0], total)
                else:
                    progress.show(f"{status[0]:,.0f}" if status[0] else "working")
        finally:
            status[1] = 1
        return future.result()
