"""What a benchmark shows, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridhedge.report.benchmark.names import NAMES, name


def findings(cells: pd.DataFrame, medians: pd.DataFrame, crossovers: pd.DataFrame) -> list[str]:
    found, has_several = [], cells.problem.nunique() > 1
    for problem, own in cells.groupby("problem"):
        solved = medians[(medians.problem == problem) & (medians.time < np.inf)]
        sentences = [
            *map(_against_extensive_form, crossovers[crossovers.problem == problem].itertuples()),
            *_settings(solved),
            *_largest(solved),
            *_unsolved(own),
        ]
        found += [" ".join([f"{problem}:", *sentences])] if has_several else sentences
    return found


def _against_extensive_form(row: pd.Series) -> str:
    own, other = (
        f"takes {time:.1f} s" if time < np.inf else "falls short of the gap"
        for time in (row.time, row.ef_time)
    )
    text = f"At {row.largest} scenarios, {name(row.method)} {own} and the extensive form {other}"
    if 0 < (ratio := row.ef_time / row.time) < np.inf:
        text += f", a ratio of {ratio:.1f}"
    if np.isnan(row.loses_at):
        return f"{text}. It is the faster at every size measured, from {row.wins_from:.0f} up."
    if np.isnan(row.wins_from):
        return f"{text}. The extensive form is the faster there."
    near = "" if np.isnan(row.estimate) else f", at about {row.estimate:.0f}"
    between = f"between {row.loses_at:.0f} and {row.wins_from:.0f} scenarios"
    return f"{text}. They cross over {between}{near}."


def _settings(solved: pd.DataFrame) -> Iterator[str]:
    times = solved.groupby(["scenarios", "method"]).time.min().unstack()
    for plain, title in NAMES.items():
        own = times[[method for method in times if method.partition(" ")[0] == plain]]
        if len(own := own[own.count(axis=1) > 1]):
            ranked = own.iloc[-1].dropna().sort_values()
            listed = "; ".join(
                f"{str(method).partition(' ')[2] or 'none'}, {seconds:,.1f} s"
                for method, seconds in ranked.items()
            )
            yield f"Settings of {title} at {own.index[-1]} scenarios: {listed}."


def _largest(solved: pd.DataFrame) -> Iterator[str]:
    if len(solved):
        top = solved[solved.scenarios == solved.scenarios.max()].sort_values("time").iloc[0]
        memory = "" if np.isnan(top.peak_memory_mb) else f" and {top.peak_memory_mb:,.0f} MB"
        yield (
            f"The largest problem solved has {top.scenarios:,} scenarios: {name(top.method)} "
            f"takes {top.time:,.1f} s{memory}."
        )


def _unsolved(cells: pd.DataFrame) -> Iterator[str]:
    unsolved = cells[cells.status != "converged"].drop_duplicates(["method", "scenarios"])
    for cell in unsolved.itertuples():
        left = "" if np.isnan(cell.gap) else f", with a gap of {100 * cell.gap:.3g} % left"
        yield (
            f"At {cell.scenarios} scenarios, {name(cell.method)} ended as "
            f"“{cell.status.replace('_', ' ')}” after {cell.elapsed_seconds:,.0f} s{left}."
        )
