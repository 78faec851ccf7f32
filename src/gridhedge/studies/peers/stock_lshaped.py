"""mpi-sppy's own L-shaped method on HiGHS. Checked against version 0.14.

It has no gap to stop at. Its converger here takes each plan's cost from the subproblems that have
just been solved, which spares it a spoke.
"""

import math
from typing import Any

import pyomo.environ as pyo
from mpisppy.opt.lshaped import LShapedMethod

from gridhedge.solve.gaps import relative_gap
from gridhedge.solve.sources.smps.problem import SmpsProblem
from gridhedge.studies.peers import smps_module
from gridhedge.studies.peers.answer import Answer, Request

_OPTIONS = {"root_solver": "highs", "sp_solver": "highs", "max_iter": 10**9, "verbose": False}


class _Gap:
    def __init__(self, method: LShapedMethod, request: Request) -> None:
        self._method, self._request = method, request
        self.cost, self.plan = math.inf, [0.0]
        self.history: list[tuple[float, float]] = []
        self.is_out_of_time = False

    def convergence_value(self) -> None:
        """A subproblem's z is how far its cost lies above the master's estimate."""
        method = self._method
        missed = sum(pyo.value(subproblem._z) for subproblem in method.root.bender.subproblems)
        if (cost := method._LShaped_bound + method.mpicomm.allreduce(missed)) < self.cost:
            self.cost, self.plan = cost, [variable.value for variable in method.root_vars]
        self.history.append((self._request.elapsed, relative_gap(method._LShaped_bound, self.cost)))

    def is_converged(self) -> bool:
        request = self._request
        self.is_out_of_time = self._method.mpicomm.bcast(request.elapsed >= request.seconds)
        return self.is_out_of_time or self.history[-1][1] <= 0.999 * request.gap


def solve(request: Request) -> None:
    problem = SmpsProblem(request.smps)
    options: dict[str, Any] = _OPTIONS | {"sp_solver_options": {"threads": 1}}
    options["root_solver_options"] = {"threads": 1}
    method = LShapedMethod(
        options,
        smps_module.scenario_names_creator(len(problem.names)),
        smps_module.scenario_creator,
        scenario_creator_kwargs={"problem": problem},
    )
    gap = _Gap(method, request)
    method.lshaped_algorithm(converger=lambda *_: gap)
    if not gap.is_out_of_time:
        gap.convergence_value()  # it ends unasked if the last plan needed no cut
    if method.cylinder_rank == 0:
        plan = dict(zip(problem.first_stage, gap.plan, strict=True))
        answer = Answer(plan, gap.cost, method._LShaped_bound, gap.is_out_of_time, gap.history)
        answer.write(request.answer)


if __name__ == "__main__":
    solve(Request.from_command_line())
