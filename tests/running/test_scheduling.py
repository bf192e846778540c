"""A failure that a run did not cause is not its result."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import crejax
from tests.running.scripts import ECHO, rows, sampled, script, starts


class KilledWorker(Exception):  # noqa: N818 (Dask's name)
    pass


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("ending", ["kill -TERM $$", "kill -KILL $$", "exit 130"])
def test_a_run_that_is_ended_from_outside_is_made_again(jobs, ending):
    text = f"case {{{{run}}}} in 2) mkdir ../once && {ending};; 3) kill -SEGV $$;; esac; {ECHO}"
    assert sampled(script(text, jobs=jobs), 4).failures == {3: "killed by signal 11"}
    assert len(starts()) == 5


def test_only_the_run_that_kills_a_worker_fails():
    together = threading.Barrier(4, timeout=60)

    class Worker(ThreadPoolExecutor):
        """Run 2 kills it, and with it the three other runs that it has at first."""

        tries = 0

        def submit(self, make, run, *arguments):
            self.tries += 1

            def attempt(is_first):
                if is_first:
                    together.wait()
                if is_first or run == 2:
                    raise KilledWorker
                return make(run, *arguments)

            return super().submit(attempt, self.tries <= 4)

    with Worker(4) as worker:
        runs = sampled(script(executor=worker), 8)
    assert runs.failures == {2: "every worker that tried it died"}


def losing(runs):
    """An executor that makes every run, but loses one result for each entry of `runs`."""

    class Losing(ThreadPoolExecutor):
        def submit(self, make, run, *arguments):
            def attempt():
                outcome = make(run, *arguments)
                if run in runs:
                    runs.remove(run)
                    raise AttributeError("This is what Dask raises.")
                return outcome

            return super().submit(attempt)

    return Losing(2)


def test_a_result_that_the_executor_loses_is_fetched_again():
    with losing([2, 5]) as executor:
        sampled(script(executor=executor), 8)
    assert len(starts()) == 8  # The receipts spare the program a second run.
    sampled(script(store="whole.csv"), 8)
    assert rows() == rows("whole.csv")


def test_an_executor_that_loses_a_result_twice_is_broken():
    with losing([3, 3]) as executor, pytest.raises(ValueError, match="could not make run 3"):
        sampled(script(executor=executor), 8)
    assert {row["status"] for row in rows()} == {"ok"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_failures_just_before_ctrl_c_are_not_kept(jobs):
    calls = []

    def simulate(run):
        calls.append(run)
        if Path("signalled").exists() and len(calls) >= 4:
            raise KeyboardInterrupt if len(calls) > 6 else OSError("The solver was stopped.")
        return run["a"]

    Path("signalled").touch()
    with pytest.raises(KeyboardInterrupt):
        sampled(crejax.Simulator(simulate, store="runs.csv", jobs=jobs), 10)
    assert {row["status"] for row in rows()} == {"ok"}
    Path("signalled").unlink()
    runs = sampled(crejax.Simulator(simulate, store="runs.csv"), 10)
    assert (len(runs.x), runs.failures) == (10, {})


def test_one_signal_to_a_supervisor_interrupts_one_attempt():
    once = "[ -e ../seen{{run}} ] || { touch ../seen{{run}}; kill $PPID $$; }"
    assert sampled(script(f"{once}; {ECHO}"), 8).failures == {}
