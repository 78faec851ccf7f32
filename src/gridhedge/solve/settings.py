"""Every option and constant that steers a method. None of them can make a bound false.

The tolerances on which proofs rest are not settings; they are in `checked.proof`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from gridhedge.solve.limits import Limits

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Factor = Annotated[float, Field(gt=1)]
Count = Annotated[int, Field(ge=1)]


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The constants of the algorithms, which `--setting KEY=VALUE` changes.

    The *size* of a problem is the count of the nonzeros, rows and columns of all its scenarios.
    *Work* is counted from sizes and iterations, in units of about a microsecond.
    """

    __pydantic_config__ = ConfigDict(allow_inf_nan=False, extra="forbid")

    # The default method
    ef_work: NonNegative = 1.5e6
    """The expected work up to which the extensive form starts, as its answer is exact."""
    lshaped_doubt: Positive = 2.0
    """L-shaped is tried unless it is expected to need this many times the extensive form's work."""
    integer_work: Positive = 10
    """The extensive form's expected work over its relaxation's; squared with integer recourse."""
    least_forecast: Positive = 0.5
    """A method is expected to need at least this multiple of the work that it has spent."""
    most_forecast: Positive = 3
    """And at most this multiple for each halving of its gap that is left, up to four."""
    switch_margin: Factor = 1.4
    """A method pauses if its forecast passes another's, and its work has grown, by this factor."""

    # Stopping
    stall_window: Count = 40
    """A solve has stalled if so many iterations close less than `stall_progress` of the gap."""
    stall_window_ph: Count = 150
    """The same for the default form of PH, many of whose iterations evaluate no plan."""
    stall_window_plain: Count = 500
    """The same for plain PH without integers, whose weights may take long to give a bound."""
    stall_window_tree: Count = 1000
    """The same for branch and cut, where an iteration may rule out just one plan."""
    stall_window_nested: Count = 100
    """The same for the nested L-shaped method, many of whose sweeps evaluate no policy."""
    stall_window_first_order: Count = 10
    """The same for the first-order method, whose iterations here are its proofs of a bound."""
    stall_progress: Share = 0.01
    """The share of the gap that a stall window must close."""
    ray_passes: Count = 6
    """Passes without a bound before the master's ray is evaluated; most bounds come sooner."""

    # Passes over the scenarios
    block_solver: Literal["kernel", "highs"] = "kernel"
    """What solves the scenarios' LPs: the compiled kernel, with HiGHS behind it, or HiGHS alone."""
    kernel_rows: NonNegative = 10_000
    """The most rows of a block's LP for the kernel. It gains nothing on more."""
    cut_groups: Count = 20
    """Groups of scenarios whose cuts are summed in the master. More make the master slow."""
    batches: Count = 256
    """The batches aimed at, so that a pass can stop early and a sample can be small."""
    min_batch_size: Count = 20_000
    """The least size of a batch, which pays for NumPy's calls."""
    max_batch_size: Count = 100_000
    """The greatest size of a batch, which still fits in the processor's cache."""
    max_feasibility_cuts: Count = 10
    """A rank ends its pass once the plan is infeasible in so many scenarios."""
    kept_answers_mb: NonNegative = 128
    """Memory for a rank's second-stage solutions, which spares solving them again at the end."""
    iteration_size: NonNegative = 100_000
    """The size that a rank solves in the time of an iteration's other work. A sample or a
    partial pass that is smaller would not pay."""

    # Feasibility
    feasibility_cuts_per_pass: Count = 30
    """The most feasibility cuts that one pass gives the master, which never drops them."""
    max_repairs: Count = 200
    """Passes spent on moving one plan until it is feasible in every scenario."""
    repairs_by_cuts: Count = 5
    """Such passes, with integers, before the infeasible scenarios are solved together."""
    repair_overshoot: NonNegative = 2.0
    """How far such a plan is moved past its cuts, as a multiple of its distance from them."""
    in_out_share: Share = 0.5
    """The share of a step that is taken after an infeasible plan, and in a large plan's root."""
    in_out_growth: Factor = 1.15
    """The factor on that share after each feasible plan, until steps are whole again."""

    # The master and the cutting-plane model
    master_cuts: NonNegative = 1000
    """The cuts that the master keeps at least, before it drops idle ones."""
    master_cuts_per_column: Positive = 10
    """The same for each of the master's columns."""
    exact_master_size: NonNegative = 3000
    """The size up to which the master is solved to the last digits, and not to `model_accuracy`."""
    master_solves: Count = 20
    """The most solves of the master in one iteration."""
    level_share: Share = 0.02
    """The decrease that the first level step asks for, as a share of the incumbent's cost."""
    max_clusters: Count = 1000
    """The most clusters of scenarios that keep their own cuts."""
    min_clusters: Count = 100
    """The fewest, where blocks depend on many variables and the model is slow to solve."""
    model_work: Positive = 2e7
    """Between the two, the limit on clusters x the sum of (a block's variables + 20)^2."""
    model_max_variables: Count = 4000
    """The most first-stage variables for the interior-point method, whose matrix is dense."""
    model_collective_work: NonNegative = 700
    """What that method's collectives cost in a step, for each doubling of the ranks beyond two.
    Rank 0 minimises a model alone if its cuts are less work than that."""
    model_accuracy: Share = 0.02
    """That method's duality gap, as a share of the allowed gap."""
    cut_max_age: Count = 10
    """Solves of the cutting-plane model after which an unused cut is dropped."""
    bound_interval: Count = 5
    """Trials after which the bound is raised, even while steps still predict a large decrease."""
    bound_interval_sample: Count = 15
    """The same in a pilot on a sample, whose bound only ends the pilot."""

    # The start
    start_simplex_rows: NonNegative = 4000
    """A scenario's rows up to which the start is its own plan, by the simplex method."""
    start_share: Share = 0.1
    """The share of larger scenarios whose extensive form gives the start."""
    start_scenarios: Count = 8
    """The most such scenarios, which are all rank 0's."""
    start_gap: Share = 0.01
    """The gap to which an interior-point method solves that extensive form."""

    # Pilots
    pilot_growth: Factor = 4.0
    """The ratio of each pilot's sample to the one before."""
    pilot_min_scenarios: Count = 8
    """The smallest sample."""
    pilot_gap_scenarios: Positive = 120
    """A sample of n is solved to the gap x sqrt(this / n), as its own optimum is that far off."""
    pilot_gap_share: Positive = 0.7
    """The least such factor. A large sample's plan may be the last one needed."""
    pilot_min_gap: Share = 1e-4
    """The tightest gap from which a sample's gap is derived."""
    pilot_iterations: Count = 200
    """The most iterations of one L-shaped pilot."""
    pilot_iterations_ph: Count = 600
    """The most iterations of one PH pilot."""
    pilot_time_share: Share = 0.5
    """The share of the time limit for pilots. The rest is for evaluating a plan in full."""
    pilot_total_iterations: Annotated[int, Field(ge=0)] | None = None
    """The most iterations of all pilots together. If it is given, the clock does not end them."""

    # Proximal steps
    step_size: Positive = 0.3
    """The first step size t, in the proximal term |x - incumbent|^2 / (2 t)."""
    serious_step: Share = 0.3
    """The share of the predicted decrease that a trial must be able to gain to be finished."""
    good_step: Share = 0.6
    """A step that gains this share lengthens the next, or lowers PH's rho."""
    bad_step: Positive = 0.5
    """A step that loses this share shortens the next, or raises PH's rho."""
    first_decrease: Positive = 0.05
    """The most that the first step after a pilot may predict, as a share of the cost."""

    # Branch and cut
    narrow_range: Positive = 100
    """Integers of a wider range count as continuous in choosing where the tree gets its cuts."""
    root_gap: Share = 0.005
    """The gap to which the relaxation is solved, if all linking variables are integers."""
    implied_bound_share: Annotated[float, Field(ge=0, lt=1)] = 0.9
    """A row y <= U z is derived if U is under this share of the capacity. Zero derives none."""
    dive_round_up: Share = 0.3
    """A dive rounds up from this fraction, since too little often costs far more than too much."""
    dive_small_loss: NonNegative = 1e-3
    """If rounding down raises the bound by over this share, a dive tries rounding up too."""
    dive_work_per_pass: Positive = 0.5
    """The work of a dive's LPs, as a share of that of a pass, after which it gets cuts."""
    nodes_per_iteration: Count = 200
    """The most nodes in one iteration, so that progress is shown."""
    enumerated_plans: Count = 256
    """A node with at most so many plans is enumerated, which costs about as much as its LP."""
    cut_point_shift: Share = 1e-3
    """Cuts are taken this share towards an inner point, as those at integer plans are weak."""
    fractional_passes: NonNegative = 25
    """Passes for cuts at fractional plans, beyond those earned, if all links are integers."""
    nodes_per_pass: Positive = 15
    """The nodes that earn one such pass, with one more for each `size_per_node`."""
    size_per_node: Positive = 2000
    """The size that is solved in the time of one node."""
    tree_min_trial: Share = 0.3
    """The least share of a pass for cuts. Less gives cuts that rule out little but their plan."""
    first_evaluation: Count = 25
    """The iteration by which a plan is evaluated. Later ones come at three times the last."""
    first_evaluation_mips: Count = 100
    """The same with integer recourse, where a pass takes as long as that many iterations."""

    # Progressive hedging
    ph_bundles: Count = 4
    """The bundles without `bundles`, rounded up to a multiple of the ranks."""
    ph_unbundled: Count = 6
    """Up to so many scenarios, each is its own subproblem."""
    ph_rho_bundles: Positive = 3.0
    """The first rho of bundles, over a variable's typical cost / its typical size."""
    ph_rho_scenarios: Positive = 1.0
    """The same for the textbook form. A warm start halves it, as its weights are good."""
    ph_rho_integers: Positive = 0.3
    """The first rho with MIP subproblems, as a share of Watson and Woodruff's."""
    ph_rho_feedback: Factor = 1.4
    """The factor on rho after a good or a bad step."""
    ph_agreement: Share = 0.3
    """The share of the bundles' own predicted decrease that makes a plan worth a trial."""
    ph_patience: Count = 6
    """Iterations without a trial, after which one is made towards the model's minimum."""
    ph_averages: Count = 12
    """The recent averages from which a trial plan is mixed."""
    ph_mixed_plans: Count = 100
    """The most subproblems' plans in that mix."""
    ph_own_plans: Count = 4
    """The subproblems' plans that are candidates by themselves in one iteration."""
    ph_warm_gap: Share = 0.01
    """The gap at which the textbook form takes over from its warm start."""
    ph_small_model: NonNegative = 40_000
    """The entries of a bundle's cuts up to which a general QP solver is the faster."""
    ph_kernel_rows: NonNegative = 3000
    """The most rows of a subproblem for the kernel. With a free plan it has no blocks."""
    ph_kernel_variables: NonNegative = 1000
    """The most first-stage variables for the kernel's QPs, which keep a dense square of them."""
    ph_steps_per_round: Count = 5
    """Frank-Wolfe PH's iterations for each round of MIPs."""
    ph_candidates: Count = 3
    """With integer recourse, the new plans that are evaluated after a round of MIPs."""
    ph_mip_gap: Share = 0.1
    """A subproblem MIP's gap, as a share of the gap that is left."""

    # The nested L-shaped method
    nested_cut_groups: Count = 8
    """The most groups of a node's children, each of which gets cuts of its own."""
    nested_sample: Count = 8
    """The states of a stage that first give cuts, where nodes share them. It doubles as needed."""

    # The extensive form
    simplex_rows: NonNegative = 12_000
    """The rows up to which the simplex method is faster than starting an interior-point solver."""
    plan_copy_variables: NonNegative = 50
    """PIQP gets a copy of the plan for each scenario, unless the plan has more variables than this
    for each. Copies speed its ordering of many scenarios, and add much fill to a few."""
    side_work: NonNegative = 0.15
    """The share of a solver's work for an early plan, for HiGHS's PDLP, or to evaluate a MIP's."""
    mip_interval: Positive = 5e5
    """The work on a MIP, or on a tree's nodes, after which its plan and bound are looked at."""
    mip_interval_growth: NonNegative = 0.1
    """The same, as a share of its work so far."""
    first_order_fill: NonNegative = 1.5
    """The first-order method takes part if fill multiplies an interior-point solve's work by this.
    It was the slower on every problem with less."""
    first_order_iterations: Positive = 6000
    """The iterations that the first-order method is expected to need."""
    first_order_trial: NonNegative = 1500
    """Its iterations before its progress is judged."""
    first_order_interval: Count = 400
    """Its least iterations between two proofs of a bound, each of which costs about a hundred."""
    first_order_growth: NonNegative = 0.2
    """The same, as a share of its iterations so far."""


@dataclass(frozen=True, kw_only=True)
class Settings(Tuning):
    """How to solve a problem: the options of `gridhedge solve`, and the algorithms' constants."""

    method: Literal["ef", "ph", "lshaped"] | None = None
    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-3
    abs_gap: NonNegative | None = None
    time_limit: Positive | None = None
    max_iterations: Annotated[int, Field(ge=0)] | None = None
    cvar_weight: NonNegative = 0.0
    cvar_alpha: Annotated[float, Field(ge=0, lt=1)] = 0.95
    solver: str | None = None
    ignore_memory: bool = False
    textbook: bool = False
    rho: Positive | None = None
    fixed_rho: bool = False
    bundles: Count | None = None
    cold_start: bool = False
    extensions: Sequence[str | type] = ()
    extension_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def named_method(self) -> str | None:
        """The method that the user has named, or implied by one of its options."""
        hedging = self.textbook, self.rho, self.fixed_rho, self.bundles, self.cold_start
        if self.method is None and (any(hedging) or self.extensions):
            return "ph"
        return self.method or ("ef" if self.solver else None)

    @property
    def is_plain_hedging(self) -> bool:
        """Whether progressive hedging is to be as published, without optimality cuts."""
        return self.textbook and self.cold_start

    @property
    def hedging_form(self) -> str:
        return "plain" if self.is_plain_hedging else "warm" if self.textbook else "cutting-plane"

    def limits(self) -> Limits:
        """Return the limits of a solve that starts now."""
        iterations = math.inf if self.max_iterations is None else self.max_iterations
        return Limits(self.gap, self.abs_gap, self.time_limit or math.inf, iterations)

    def tuning_only(self) -> "Settings":
        """Return these constants with every option at its default."""
        return Settings(**{each.name: getattr(self, each.name) for each in fields(Tuning)})
