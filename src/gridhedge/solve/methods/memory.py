"""Peak memory from the matrix entries of one scenario, fitted to the Senegal benchmark."""

_PROCESS_GB = 0.12


def extensive_form_gb(entries: int, scenarios: int) -> float:
    return 2 * _PROCESS_GB + 400 * entries * scenarios / 2**30


def export_gb(entries: int, scenarios: int) -> float:
    """A little under the measured 119 bytes an entry, so that what fits is not refused."""
    return _PROCESS_GB + 110 * entries * scenarios / 2**30


def decomposed_gb(entries: int, scenarios: int, ranks: int) -> float:
    """Each rank builds the model once; a scenario adds its parameters, bases and cuts.

    A rank also keeps the answers to two plans, up to half a gigabyte.
    """
    answers = min(4 * entries * scenarios / 2**30, 0.5 * ranks)
    return ranks * _PROCESS_GB + entries * (1200 * ranks + 1.5 * scenarios) / 2**30 + answers
