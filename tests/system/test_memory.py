"""Real processes that lack memory."""

import sys

import pytest
from helpers import FARMER, assert_refused, run_command


def test_a_rank_without_memory_says_so(out):
    script = (
        "from gridhedge import cli; from gridhedge.jobs import runner\n"
        "def fail(*_): raise MemoryError\n"
        "runner.optimise = fail; cli.main()"
    )
    words = ("solve", "--module", FARMER, "--out", out())
    done = run_command(sys.executable, "-c", script, *words, ranks=2)
    assert done.returncode
    assert ": out of memory" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
def test_an_export_past_ulimit_is_refused(tmp_path):
    limited = ("bash", "-c", 'ulimit -v 3000000; exec "$@"', "-", sys.executable, "-m", "gridhedge")
    done = run_command(*limited, "export", "--scenarios", 5000, "--out", tmp_path / "big.mps")
    assert_refused(done, "exporting 5,000 scenarios needs about", "--reduce")
    assert not list(tmp_path.iterdir())
