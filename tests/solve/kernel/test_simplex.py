"""The kernel's claims must be HiGHS's, and it must stay within its arrays."""

import collections
import shutil
import sys

import pytest
from helpers import FOUR_DAYS, ROOT, long, run_command
from kernel_trial import KINDS, USUAL_OUTCOME, qp_trial, trial

from gridhedge.runtime.mpi import Ranks
from gridhedge.solve.kernel.build import SOURCE
from gridhedge.solve.kernel.library import Outcome, load_kernel


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(8, 12), long(range(12, 60))])
@pytest.mark.parametrize("run", [trial, qp_trial])
def test_random_lps_and_qps_end_as_in_highs(run, kind, seeds):
    kernel = load_kernel(Ranks())
    tally = sum((run(kernel, seed, kind) for seed in seeds), collections.Counter())
    assert tally[USUAL_OUTCOME.get(kind, Outcome.OPTIMAL).name] > 0.8 * tally.total()
    assert tally["GAVE_UP"] + tally["refused"] <= 2 + 0.02 * tally.total()


@pytest.fixture(scope="module")
def sanitised(tmp_path_factory):
    """Return a way to run Python with a kernel that ends it at any fault of memory."""
    if shutil.which("gcc") is None:
        pytest.skip("AddressSanitizer needs gcc")
    path = tmp_path_factory.mktemp("sanitised") / "kernel.so"
    flags = "-O1 -g -shared -fPIC -fsanitize=address,undefined -fno-sanitize-recover=all"
    built = run_command("gcc", *flags.split(), SOURCE, "-o", path, "-lm")
    assert built.returncode == 0, built.stderr
    libraries = [
        run_command("gcc", f"-print-file-name={name}").stdout.strip()
        for name in ("libasan.so", "libstdc++.so.6")
    ]
    env = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(ROOT / "tests/support"),
    }
    start = (
        "import ctypes\nfrom gridhedge.solve.kernel import library\n"
        f"kernel = library.with_signatures(ctypes.CDLL({str(path)!r}))\n"
        "library._loaded.append(kernel)\n"
    )
    return lambda code: run_command(sys.executable, "-c", start + code, env=env, timeout=900)


@pytest.mark.long
def test_a_run_with_array_bounds_checked_finds_nothing(sanitised):
    done = sanitised(
        "import gridhedge, kernel_trial\n"
        "for kind in kernel_trial.KINDS:\n"
        "    for seed in range(100, 140): kernel_trial.trial(kernel, seed, kind)\n"
        "    for seed in range(100, 140): kernel_trial.qp_trial(kernel, seed, kind)\n"
        f"run = gridhedge.solve_case({str(FOUR_DAYS)!r}, out='checked', method='lshaped')\n"
        "print(run.summary['status'], run.summary['block_solver'])"
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith("converged kernel\n")


@pytest.mark.long
def test_that_run_would_find_a_row_past_the_last(sanitised):
    done = sanitised(
        "start, index = (ctypes.c_int * 2)(0, 1), (ctypes.c_int * 1)(3)\n"
        "kernel.new_simplex(3, 1, start, index)"
    )
    assert "heap-buffer-overflow" in done.stderr
