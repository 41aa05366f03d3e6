"""A child process that runs jobs one at a time, so that a crash costs exactly one of them.

Pools cannot say which job killed them, need a `__main__` guard in the user's script, and may not
be started from a Dask worker. Jobs go down the child's stdin and records come up its stdout.
"""

import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ots_framework.common.errors import describe


def failure(cause: str) -> dict[str, Any]:
    return {"status": "failed", "error": cause}


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> subprocess.Popen[bytes]:
        """Its process, which is started unless it is running."""
        if self._process is None or self._process.poll() is not None:
            self._process = _start()
        return self._process

    def run(self, payload: bytes) -> dict[str, Any]:
        """The record of a pickled job, or a failure if the job raises or the process dies."""
        process = self.start()
        assert process.stdin and process.stdout
        with suppress(OSError, ValueError):
            process.stdin.write(len(payload).to_bytes(8) + payload)
            process.stdin.flush()
            return json.loads(process.stdout.readline())
        self.close()
        return failure(f"its worker process died with exit code {process.returncode}")

    def close(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()


# Takes a function that pickles a job, once it is known which worker will get it.
Submit = Callable[[Callable[[Worker], bytes]], Future[dict[str, Any]]]


@contextmanager
def worker_pool(count: int) -> Iterator[Submit]:
    """Runs so many jobs at once, and ends their processes on the way out."""
    workers, threads = [Worker() for _ in range(count)], ThreadPoolExecutor(count)
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)
    is_closed = threading.Event()

    def run(payload_for: Callable[[Worker], bytes]) -> dict[str, Any]:
        worker = idle.get()
        try:
            return failure("it was cancelled") if is_closed.is_set() else worker.run(payload_for(worker))
        finally:
            idle.put(worker)

    try:
        yield lambda payload_for: threads.submit(run, payload_for)
    finally:
        is_closed.set()  # A cancelled future would never wake a thread that waits in `as_completed`.
        threads.shutdown(wait=False)
        for worker in workers:
            worker.close()


def _start() -> subprocess.Popen[bytes]:
    path = os.pathsep.join([str(Path(__file__).parents[2]), *(entry or "." for entry in sys.path)])
    one_thread = dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"], "1"
    )
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | one_thread | {"PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C is for the parent, which must not store a run cut short.
    )


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever a job prints must not get among the records.
    payloads: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with os.fdopen(os.dup(0), "rb") as jobs:
            while header := jobs.read(8):
                payloads.put(jobs.read(int.from_bytes(header)))
        os._exit(0)  # The parent is gone, perhaps by kill -9: stop at once, even in mid-solve.

    threading.Thread(target=listen, daemon=True).start()
    while True:
        payload = payloads.get()
        try:
            answer = json.dumps(pickle.loads(payload)())
        except Exception as error:
            answer = json.dumps(failure(describe(error)))
        print(answer, file=answers, flush=True)


if __name__ == "__main__":
    _serve()
