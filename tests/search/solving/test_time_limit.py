"""A solve returns at its limit even from inside a step that does not end.

Each step here waits for an event that is set only after the solve has returned, so no test reads a clock.
"""

import subprocess
import sys
import threading

import pytest

import ots_framework as ots
from ots_framework.common.supervision import has_work_left_behind, wait_for_work_left_behind
from tests.support import close, triangle

pytestmark = pytest.mark.slow


@pytest.fixture
def hang():
    """A function that blocks until the test is over. It fails the test if nothing has called it."""
    entered, released = threading.Event(), threading.Event()

    def block():
        entered.set()
        released.wait(120)

    yield block
    was_blocking = entered.wait(60) and has_work_left_behind()
    released.set()
    wait_for_work_left_behind()
    assert was_blocking


def test_a_strategy_that_hangs_leaves_the_grid_as_given(hang):
    class Hangs(ots.BigMStrategy):
        def big_m(self, branch, context):
            hang()
            return 1000

    result = ots.solve(triangle(), strategy=Hangs(), time_limit=1.5)
    assert (result.status, result.stop_reason, result.open_branches) == ("feasible", "time_limit", ())
    assert (result.cost, result.base_cost, result.lower_bound) == (close(495), close(495), close(90))
    assert result.seconds["big_m"] > 0 == result.seconds["milp"] and "long step" in result.notes[-1]


def test_a_search_that_hangs_leaves_its_best_plan(hang):
    class Hangs(ots.Search):
        def run(self, state):
            state.offer([3])
            hang()

    grid = triangle()
    result = ots.solve(ots.Problem(grid, opening_cost=5), search=Hangs(), time_limit=1.5)
    assert (result.status, result.cost, result.open_branches) == ("feasible", close(95), (3,))
    assert result.cost_parts == {"generation": close(90), "openings": 5, "overloads": 0}
    assert result.after.flows.values.tolist() == [close(90), close(90), close(0)]


def test_an_oracle_that_hangs_on_a_plan_does_not_hold_up_the_result(hang):
    class Hangs(ots.WarmOracle):
        def optimise(self, closed):
            if not closed.all():
                hang()
            return super().optimise(closed)

    scenarios = {"low": {3: 30}, "high": {3: 90}}
    result = ots.solve(ots.Problem(triangle(), scenarios=scenarios), oracle=Hangs, start=[3], time_limit=1.5)
    assert [(row.base_cost, row.cost) for row in result.by_scenario] == [(close(30),) * 2, (close(495),) * 2]


def test_an_oracle_that_hangs_on_the_base_case_gives_no_solution(hang):
    class Hangs(ots.WarmOracle):
        def optimise(self, closed):
            hang()

    result = ots.solve(triangle(), oracle=Hangs, time_limit=0.1)
    assert (result.status, result.stop_reason, result.base_cost) == ("no_solution", "time_limit", None)


def test_a_model_that_is_still_being_built_has_allowed_no_plan(hang):
    class Hangs(ots.BigMModel):
        def build(self):
            hang()
            super().build()

    result = ots.solve(triangle(), model=Hangs, time_limit=1.5)
    assert (result.status, result.cost, result.lower_bound) == ("no_solution", None, None)


def test_nothing_is_reported_or_changed_after_the_return():
    released, updates = threading.Event(), []

    class OffersLate(ots.Search):
        def run(self, state):
            released.wait(120)
            state.progress(ots.Progress("late"))
            state.prove(100)

    result = ots.solve(triangle(), search=OffersLate(), time_limit=1.5, progress=updates.append)
    seen = list(updates)
    released.set()
    wait_for_work_left_behind()
    assert updates == seen and result.lower_bound == close(90)


def test_the_command_ends_without_waiting_for_the_step(tmp_path):
    (tmp_path / "hangs.py").write_text(
        "import threading, ots_framework as ots\n"
        "class Hangs(ots.BigMStrategy):\n"
        "    def big_m(self, branch, context):\n"
        "        threading.Event().wait()\n"
    )
    command = "-m ots_framework solve paper7 --strategy hangs.py:Hangs --time-limit 2 --json --save kept.json"
    done = subprocess.run([sys.executable, *command.split()], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and '"stop_reason": "time_limit"' in done.stdout, done.stderr
    assert ots.load_result("kept.json").cost == close(3.5)


SOLVES_IN_A_DAEMON = """
import threading, time, ots_framework as ots
started = threading.Event()

class Endless(ots.Search):
    def run(self, state):
        started.set()
        while not state.deadline.expired:
            time.sleep(0.01)
        print("told to stop")

grid = ots.read_grid("paper7")
threading.Thread(target=lambda: ots.solve(grid, search=Endless(), time_limit=600), daemon=True).start()
started.wait()
"""


def test_a_solve_in_a_daemon_thread_does_not_keep_the_program_alive():
    done = subprocess.run(
        [sys.executable, "-c", SOLVES_IN_A_DAEMON], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "told to stop\n", "")
