"""The statistics of a benchmark's cells.

An *instance* is a problem with a count of scenarios and a seed. A cell that did not reach the gap
has an infinite time in all of them, so that no failure can make a method look faster.
"""

import numpy as np
import pandas as pd

SHIFT_SECONDS = 1.0
SIZE, INSTANCE = ["problem", "scenarios"], ["problem", "scenarios", "seed"]
SOLVER = ["method", "ranks"]
SIZES = ["stages", "first_stage_variables", "rows", "columns", "integer_columns", "nonzeros"]
NEVER_RUN = ("more_ranks_than_scenarios", "one_rank_only")
_OF_SOLVED = ["cpu_seconds", "peak_memory_mb", "passes", "critical_path_seconds", "imbalance"]


def attempts(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells that were run, each with its `time`."""
    run = cells[~cells.status.isin(NEVER_RUN)]
    return run.assign(time=run.seconds.where(run.status == "converged", np.inf))


def sizes(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the size of each extensive form, of the largest sample if seeds differ in that."""
    return cells.groupby(SIZE, as_index=False)[SIZES].max()


def medians(cells: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each size and solver, over its seeds and repeats.

    The median `time` is infinite unless most runs were solved. The other figures are those of the
    solved runs, but for `gap`, which is that of the others.
    """
    run, keys = attempts(cells), [*SIZE, *SOLVER]
    solved = run[run.time < np.inf].groupby(keys)
    every = run.groupby(keys).time.agg(time=lambda own: np.median(own), runs="size")
    spread = solved.time.agg(solved="size", least="min", most="max", deviation="std")
    others = solved[[*_OF_SOLVED, "bytes_sent"]].median()
    left = run[run.time == np.inf].groupby(keys).agg(gap=("gap", "median"), why=("status", "first"))
    joined = every.join([spread, others, left]).reset_index()
    return joined.assign(solved=joined.solved.fillna(0).astype(int))


def phases(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the mean seconds in each phase, over the solved runs that report them."""
    known = cells[(cells.status == "converged") & cells.seconds_by_phase.notna()]
    seconds = pd.DataFrame(list(known.seconds_by_phase), known.index).fillna(0.0)
    seconds.insert(0, "start_up", known.start_up_seconds)
    return known[[*SIZE, *SOLVER]].join(seconds).groupby([*SIZE, *SOLVER], as_index=False).mean()


def strong_scaling(table: pd.DataFrame) -> pd.DataFrame:
    """Return speed-up and efficiency against the fewest ranks that solved the same size."""
    rows = _against_fewest(table[table.time < np.inf], [*SIZE, "method"])
    speed_up = rows.time_fewest / rows.time
    return rows.assign(
        speed_up=speed_up,
        efficiency=speed_up * rows.ranks_fewest / rows.ranks,
        path_speed_up=rows.critical_path_seconds_fewest / rows.critical_path_seconds,
    )


def weak_scaling(table: pd.DataFrame) -> pd.DataFrame:
    """Return the efficiency against the fewest ranks with as many scenarios for each."""
    even = table[(table.time < np.inf) & (table.scenarios % table.ranks == 0)]
    even = even.assign(each=even.scenarios // even.ranks)
    rows = _against_fewest(even, ["problem", "each", "method"])
    return rows.assign(efficiency=rows.time_fewest / rows.time)


def _against_fewest(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    series = table[table.groupby(keys).ranks.transform("size") > 1].sort_values([*keys, "ranks"])
    fewest = series.drop_duplicates(keys)[[*keys, "ranks", "time", "critical_path_seconds"]]
    return series.merge(fewest, on=keys, suffixes=("", "_fewest"))


def crossovers(table: pd.DataFrame) -> pd.DataFrame:
    """Return where each method overtakes the extensive form, each on its best count of ranks.

    It loses last at `loses_at` scenarios, and wins from `wins_from` on; either may be missing.
    `estimate` is where the ratio of their times is one, on a line between those two in logarithms.
    """
    rows = []
    for problem, own in table.groupby("problem"):
        times = own.groupby(["scenarios", "method"]).time.min().unstack()
        for method in [name for name in times if name != "ef" and "ef" in times]:
            if (ratio := (times.ef / times[method]).dropna()).empty:  # NaN if neither solved it
                continue
            lost = ratio.index[ratio <= 1].max()
            won = ratio.index[~(ratio.index <= lost)].min()
            estimate = np.nan
            if pd.notna(lost) and pd.notna(won) and 0 < ratio[lost] < ratio[won] < np.inf:
                logarithms = np.log([ratio[lost], ratio[won]]), np.log([lost, won])
                estimate = np.exp(np.interp(0, *logarithms))
            last = times.loc[ratio.index[-1]]
            rows.append((problem, method, lost, won, estimate, last.name, last[method], last.ef))
    names = ["problem", "method", "loses_at", "wins_from", "estimate", "largest", "time", "ef_time"]
    return pd.DataFrame(rows, columns=names).astype({"loses_at": float, "wins_from": float})


def comparisons(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the methods' times on the instances that all of them ran on one count of ranks.

    `ratio` is to the fastest there (Dolan and Moré 2002). `charged` is the time too, but for an
    unsolved instance it is the longest time limit or run of that instance.
    """
    run = attempts(cells)
    # Cells of release 0.2 do not have their limit, so the longest run of all stands for it.
    limit = run.time_limit.astype(float).fillna(run.elapsed_seconds.max())
    run = run.assign(limit=np.maximum(limit, run.elapsed_seconds))
    rows = run.groupby([*INSTANCE, *SOLVER], as_index=False).agg(
        time=("time", lambda own: np.median(own)), limit=("limit", "max")
    )
    methods = rows.groupby("ranks").method.transform("nunique")
    rows = rows[rows.groupby([*INSTANCE, "ranks"]).method.transform("size") == methods]
    rivals = rows.groupby([*INSTANCE, "ranks"])
    ratio = (rows.time / rivals.time.transform("min")).fillna(np.inf)
    charged = rows.time.where(rows.time < np.inf, rivals.limit.transform("max"))
    return rows.drop(columns="limit").assign(ratio=ratio, charged=charged)


def shifted_means(compared: pd.DataFrame) -> pd.DataFrame:
    """Return exp(mean(log(time + shift))) - shift (Achterberg 2007), and its ratio to the best."""
    rows = compared.assign(
        logarithm=np.log(compared.charged + SHIFT_SECONDS), solved=compared.time < np.inf
    )
    means = rows.groupby(["ranks", "method"], as_index=False).agg(
        instances=("solved", "size"), solved=("solved", "sum"), mean=("logarithm", "mean")
    )
    means["mean"] = np.exp(means["mean"]) - SHIFT_SECONDS
    return means.assign(scaled=means["mean"] / means.groupby("ranks")["mean"].transform("min"))
