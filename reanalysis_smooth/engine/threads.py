"""Run a list of tasks as a small dask graph on this process's threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from reanalysis_smooth import errors


class CancelledError(Exception):
    """Another task failed, so this one need not go on."""


class Threads:
    def __init__(self, workers: int, guard: Callable[[], None] = lambda: None) -> None:
        self.workers = workers
        self._guard = guard
        self._failure: BaseException | None = None
        self._pools = [ThreadPoolExecutor(workers, "rsmooth") for _ in range(2)]
        self._narrow = True

    def checkpoint(self) -> None:
        errors.checkpoint()
        if self._failure:
            raise CancelledError
        self._guard()

    def map(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        self._narrow = len(items) < self.workers
        try:
            return self._run(task, items, self._pools[0])
        finally:
            self._narrow = True

    def share(self, jobs: Sequence[Callable[[], None]], worthwhile: bool) -> None:
        """Run a task's own jobs: on other threads only if the tasks leave some idle."""
        if self._narrow and worthwhile:
            self._run(lambda job: job(), jobs, self._pools[1])
        else:
            for job in jobs:
                job()

    def _run(
        self, task: Callable[[Any], Any], items: Sequence[Any], pool: ThreadPoolExecutor
    ) -> list[Any]:
        results: list[Any] = [None] * len(items)
        queue, turn = enumerate(items), threading.Lock()

        # A dask task for each tile costs more than a plain tile does, so each task drains a queue.
        def lane() -> None:
            while True:
                with turn:
                    entry = next(queue, None)
                if entry is None:
                    return
                try:
                    self.checkpoint()
                    results[entry[0]] = task(entry[1])
                except BaseException as error:
                    self._failure = self._failure or error
                    raise

        lanes = min(self.workers, len(items))
        try:
            if lanes <= 1:
                lane()
            else:
                from dask.threaded import get

                graph = {("lane", number): (lane,) for number in range(lanes)}
                get(graph, list(graph), pool=pool)
        except BaseException as error:
            self._failure = self._failure or error
            raise (self._failure if isinstance(error, CancelledError) else error) from None
        return results

    def close(self) -> None:
        """Wait for tasks that are still running after a failure."""
        self._failure = self._failure or CancelledError()
        for pool in self._pools:
            pool.shutdown()
