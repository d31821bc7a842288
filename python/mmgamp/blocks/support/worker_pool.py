"""Shares frames among worker processes and returns their results in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from .worker import Job, Worker


class WorkerPool:
    """``count`` workers, each with ``depth`` jobs at most.

    Jobs go round in turn rather than to whoever is free, so that with tracking each worker sees
    the same frames on every run.
    """

    def __init__(self, count: int, depth: int, *settings: Any) -> None:
        self.workers = [Worker(*settings) for _ in range(count)]
        # A thread each way, so that a worker finds its next frame waiting.
        self._writers = [ThreadPoolExecutor(1) for _ in range(count)]
        self._readers = [ThreadPoolExecutor(1) for _ in range(count)]
        self._capacity = count * depth
        self._jobs: deque[tuple[Any, Future]] = deque()
        self._turn = 0
        for worker in self.workers:
            worker.receive()

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def full(self) -> bool:
        return len(self._jobs) >= self._capacity

    def submit(self, label: Any, job: Job) -> None:
        worker = self.workers[self._turn]
        self._writers[self._turn].submit(worker.send, job)
        self._jobs.append((label, self._readers[self._turn].submit(worker.receive)))
        self._turn = (self._turn + 1) % len(self.workers)

    def results(self, timeout: float) -> Iterator[tuple[Any, Any]]:
        """(label, result) of the jobs that are done, after waiting so long for the oldest."""
        if self._jobs and timeout:
            wait([self._jobs[0][1]], timeout)
        while self._jobs and self._jobs[0][1].done():
            label, future = self._jobs.popleft()
            yield label, future.result()

    def close(self) -> None:
        for executor in self._writers + self._readers:
            executor.shutdown(wait=False, cancel_futures=True)
        for worker in self.workers:
            worker.close()
