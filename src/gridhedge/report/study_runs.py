"""Which runs a study has, and their names."""

RISK_WEIGHTS, RISK_ALPHA = (0.5, 2.0, 8.0), 0.8
CHANGES = (-0.1, 0.1)


def sensitivity_step(label: str, change: float) -> str:
    safe = "".join(
        c if c.isalnum() or c in "._" else f"_{ord(c):x}_" for c in label.replace(" ", "_")
    )
    return f"vary_{safe}_{'up' if change > 0 else 'down'}"
