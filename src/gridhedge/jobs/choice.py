"""Which method a solve takes when the user names none, and why."""

from dataclasses import dataclass

from gridhedge.jobs.job import SolveJob
from gridhedge.runtime.machine import memory_gb
from gridhedge.solve.decompose.workload import Workload
from gridhedge.solve.methods.memory import extensive_form_gb

# Up to so many numbers in all scenarios, the extensive form was the faster on most of nine
# problems. A tight gap costs decomposition many passes, and the extensive form next to nothing.
_SMALL, _SMALL_AT_A_TIGHT_GAP, _TIGHT_GAP = 150_000, 750_000, 1e-5
_SMALL_WITH_INTEGERS = 20_000
_FEW_VARIABLES = 200  # past these in the first stage, both decomposition's passes and master grow
_LEAST_PATIENCE, _PATIENCE_A_NUMBER = 20.0, 30e-6  # seconds
_MOST_FOR_TAKING_OVER = 10_000_000


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str | None = None  # it completes "because"; none if the user chose
    patience: float | None = None  # seconds, after which the extensive form takes over


def choose_method(job: SolveJob, workload: Workload) -> Choice:
    if job.method is not None:
        return Choice(job.method)
    if job.hedges:
        return Choice("ph")
    if job.solver:
        return Choice("ef")
    if workload.has_integer_recourse:
        return Choice("ef", "the second stage has integers")
    if job.resume or job.max_iterations is not None:
        option = "--resume" if job.resume else "--max-iterations"
        return Choice("lshaped", f"{option} needs a method that iterates")
    needed = extensive_form_gb(workload.numbers, 1)
    if needed > workload.ranks.on_root(memory_gb):
        return Choice("lshaped", f"the extensive form would need about {needed:.1f} GB of memory")
    small: float = _SMALL if job.gap >= _TIGHT_GAP else _SMALL_AT_A_TIGHT_GAP
    if workload.has_integers:
        small = _SMALL_WITH_INTEGERS
    small *= max(workload.first / _FEW_VARIABLES, 1) ** 2
    size = f"its scenarios hold {workload.numbers:,} numbers"
    if workload.numbers <= small:
        return Choice("ef", f"{size}, and up to {small:,.0f} the extensive form is the faster")
    reason = f"{size}, and past {small:,.0f} decomposition is the faster"
    return Choice("lshaped", reason, _patience(job, workload))


def _patience(job: SolveJob, workload: Workload) -> float | None:
    """Some problems need thousands of cuts, and nothing shows it beforehand.

    This is about three times what the extensive form would take, where that can be foreseen.
    """
    if workload.has_integers or job.spec.cvar_weight or workload.numbers > _MOST_FOR_TAKING_OVER:
        return None
    return _LEAST_PATIENCE + _PATIENCE_A_NUMBER * workload.numbers
