"""A solve can be stopped at any point, has a plan then, and goes on from its checkpoint."""

import itertools
import logging

import numpy as np
import pytest
import whole_module
from helpers import FARMER, gridhedge, long
from many_scenarios import as_if_large, draw, listed
from pytest import approx
from whole_trial import FORMS, outcome

from gridhedge import solve_case
from gridhedge.runtime.mpi import Ranks
from gridhedge.solve import limits
from gridhedge.solve.engine import solve
from gridhedge.solve.hedging import lagrangian
from gridhedge.solve.search.search import Search


def feasible_seeds(has_recourse):
    for seed in itertools.count():
        drawn = whole_module.draw(seed)
        is_kind = drawn.has_recourse == has_recourse and not drawn.is_mixed
        if is_kind and whole_module.optimum(seed) < np.inf:
            yield seed


def stop_at_call(monkeypatch, number):
    """A signal comes just before the search learns from its so-manyth pass."""
    calls, learn = itertools.count(1), Search.learn

    def learn_then_signal(search, evaluation):
        if next(calls) == number:
            monkeypatch.setattr(limits, "stop_requested", lambda: True)
        learn(search, evaluation)

    monkeypatch.setattr(Search, "learn", learn_then_signal)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cvar_weight", [0, 1])
@pytest.mark.parametrize("integers", ["none", long("first"), long("both")])
@pytest.mark.parametrize("draw_number", [0, long(1)])
def test_every_mix_of_method_risk_and_integers_resumes(
    monkeypatch, out, form, cvar_weight, integers, draw_number
):
    """Each solve is stopped by a signal and by an iteration limit, finished, and run once more."""
    folder, rng = out(), np.random.default_rng([draw_number, cvar_weight, len(form)])
    options = FORMS[form] | {"cvar_weight": cvar_weight, "resume": True}
    seed = next(itertools.islice(feasible_seeds(integers == "both"), draw_number, None))

    def run(**more):
        if integers != "none":
            return outcome(seed, folder, **options, **more)
        best = -220_700 if cvar_weight else -108_390
        risk = {"cvar_weight": 2 * cvar_weight, "cvar_alpha": 0.8}
        found = solve_case(out=folder, module=FARMER, **options | risk, **more)
        assert (found.table("convergence").lower_bound <= best + 1e-3).all()
        assert best - 1e-3 <= found.objective
        assert found.status != "converged" or found.objective == approx(best, rel=1e-3)
        return found.status

    with monkeypatch.context() as patch:
        stop_at_call(patch, int(rng.integers(1, 4)))
        assert run() in ("interrupted", "converged")
    # With integers, the textbook form's steps are a heuristic.
    ends = ("converged", "duality gap", *["stalled"] * (form == "textbook" and integers != "none"))
    assert run(max_iterations=int(rng.integers(0, 3))) in ("iteration_limit", *ends)
    assert run() in ends
    assert run() in ends


def test_a_limit_in_the_first_round_of_mips_still_leaves_a_plan(monkeypatch, out):
    def too_slow(*_):
        monkeypatch.setattr(limits, "stop_requested", lambda: True)
        raise limits.Stopped.by("interrupted")

    monkeypatch.setattr(lagrangian, "solve_near", too_slow)
    seed, folder = next(feasible_seeds(has_recourse=True)), out()
    assert outcome(seed, folder, method="ph") in ("interrupted", "converged")
    assert '"plan_at_limit": 1' in (folder / "summary.json").read_text()


@pytest.mark.parametrize("method", ["lshaped", "ph"])
def test_pilots_obey_the_iteration_limit_and_say_that_they_run(monkeypatch, caplog, method):
    ended, end_iteration = [], Search.end_iteration

    def counted(search, *arguments, **keywords):
        ended.append(search.workload.is_relaxed)
        return end_iteration(search, *arguments, **keywords)

    monkeypatch.setattr(Search, "end_iteration", counted)
    drawn = draw(3)
    solve(listed(drawn), as_if_large(drawn, method=method), Ranks())
    assert sum(ended) > 2
    ended.clear()
    with caplog.at_level(logging.INFO, "gridhedge"):
        result = solve(listed(drawn), as_if_large(drawn, method=method, max_iterations=2), Ranks())
    assert (sum(ended), len(ended), result.status) == (2, 5, "iteration_limit")
    assert caplog.messages[0].startswith("pilot on ")


@pytest.mark.parametrize("ranks", [[], long(["--ranks", 2])], ids=str)
def test_the_command_prints_the_pilots(out, ranks):
    words = ["--scenarios", 40, "--method", "lshaped", "--setting", "iteration_size=0"]
    words += ["--setting", "min_batch_size=1", *ranks]
    done = gridhedge("solve", "--module", FARMER, "--out", out(), *words)
    assert done.stdout.startswith("pilot on 10 scenarios: iteration 0")
