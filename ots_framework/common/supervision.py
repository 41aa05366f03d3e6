"""Keep a time limit over work that cannot always be interrupted.

Work checks its deadline between steps, but one step can be long: building a large model, a solver's
presolve, a user's own function. So the work runs in a thread, and its caller stops waiting when the time is
up. A thread that is left behind finishes its step, sees that the deadline has passed, and ends.
"""

import contextvars
import threading
from collections.abc import Callable

from ots_framework.common.runtime import Deadline

# Waking up this often lets Ctrl-C through on every platform.
_POLL_SECONDS = 0.05

_left_behind: list[threading.Thread] = []


def finishes_in_time(work: Callable[[], None], deadline: Deadline, patience: float) -> bool:
    """Run `work`, and wait for it until `patience` seconds after `deadline` has passed or was cancelled.

    An error that it raises by then is raised here.
    """
    failures: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            failures.append(error)
        finally:
            done.set()

    # No daemon, so Python waits for it before any exit handler. Gurobi's would free a model in mid-solve.
    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=False)
    thread.start()
    try:
        while not deadline.expired and not done.wait(_POLL_SECONDS):
            if threading.current_thread().daemon and not threading.main_thread().is_alive():
                deadline.cancel()  # The program has ended, and did not mean to wait for this caller.
        last_moment = Deadline(patience - deadline.overrun)
        while not last_moment.expired and not done.wait(min(_POLL_SECONDS, last_moment.remaining)):
            pass
    except BaseException:
        deadline.cancel()
        raise
    finally:
        if not (finished := done.is_set()):
            _left_behind[:] = [*filter(threading.Thread.is_alive, _left_behind), thread]
    if failures:
        raise failures.pop()
    return finished


def has_work_left_behind() -> bool:
    return any(thread.is_alive() for thread in _left_behind)


def wait_for_work_left_behind() -> None:
    for thread in list(_left_behind):
        if thread is not threading.current_thread():
            thread.join()
