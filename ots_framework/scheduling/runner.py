"""Where a schedule's jobs run: here, in child processes, or on a Dask cluster."""

import time
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, TypeVar

from ots_framework.common.errors import InputError, OutOfTime
from ots_framework.common.runtime import Deadline
from ots_framework.scheduling.jobs import Job, Record
from ots_framework.search.solving.solve import SolveSettings
from ots_framework.studies.executors import Executor, executor, pickled
from ots_framework.studies.identity import Identity

Key = TypeVar("Key", bound=Hashable)

# Child processes take about so long to start, so a day that is done sooner gets none.
_SECONDS_ALONE = 1.0


class Runner(ExitStack):
    """Leaving it ends its processes, with any jobs that they still have."""

    def __init__(self, method: SolveSettings, threads: int, client: Any) -> None:
        super().__init__()
        self._method, self._client, self.threads = method, client, threads
        self._clock, self._is_over = Deadline(), False
        self._execute: Executor | None = None
        if client is not None:
            self._execute = self.enter_context(executor(threads, client, [method.solver]))
        self.callback(setattr, self, "_is_over", True)

    def run(self, jobs: Mapping[Key, Job], deadline: Deadline) -> Iterator[tuple[Key, Record]]:
        """Each job's answer as it comes. Those that the deadline stops give none, or a part."""
        waiting = dict(jobs)
        while waiting and not deadline.expired and not self._is_worth_sending(len(waiting)):
            key = next(iter(waiting))
            yield key, waiting.pop(key)(deadline, self.threads)
        if not waiting or deadline.expired or self._is_over:
            return
        if self._execute is None:
            self._execute = self.enter_context(executor(self.threads, None, ()))
        keys = list(waiting)
        payloads = {str(at): partial(self._pickled, waiting[key], deadline) for at, key in enumerate(keys)}
        for at, record in self._execute(payloads):
            key = keys[int(at)]
            if "error" not in record:
                yield key, record
            elif self._is_over:
                return
            elif not deadline.expired:  # Here it raises its own error, or gets past a worker's crash.
                yield key, waiting[key](deadline, self.threads)

    def _is_worth_sending(self, count: int) -> bool:
        if self._client is not None:
            return True
        return min(self.threads, count) > 1 and self._clock.elapsed > _SECONDS_ALONE and self._can_send

    @cached_property
    def _users_modules(self) -> Any:
        return Identity(tuple(self._method)).modules

    @cached_property
    def _can_send(self) -> bool:
        try:
            return bool(pickled(self._method, self._users_modules))
        except InputError:
            return False

    def _pickled(self, job: Job, deadline: Deadline) -> bytes:
        if deadline.expired:
            return pickled(partial(_until, None, 0.0), ())
        return pickled(partial(_until, job, time.time() + deadline.remaining), self._users_modules)


def _until(job: Job | None, end: float) -> Record:
    """`end` is by the wall clock, since a job may wait in a cluster's queue."""
    if job is None or end <= time.time():
        raise OutOfTime
    return job(Deadline(end - time.time()), 1)
