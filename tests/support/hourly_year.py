"""A made-up year of hourly data."""

import numpy as np
import pandas as pd


def hourly(start="2023-01-01", days=365):
    rng, hour = np.random.default_rng(1), np.tile(np.arange(24), days)

    def daily(low, high):
        return np.repeat(rng.uniform(low, high, days), 24)

    return pd.DataFrame(
        {
            "timestamp": pd.date_range(start, periods=24 * days, freq="h"),
            "load": (daily(900, 1300) * (1 + 0.2 * np.sin(hour / 4))).round(1),
            "temperature_c": (daily(-5, 30) + hour / 8).round(1),
            "solar": (daily(0.2, 0.9) * np.maximum(np.sin((hour - 6) * np.pi / 12), 0)).round(3),
            "wind": daily(0, 0.9).round(3),
            "remark": "été",
        }
    )


YEAR = hourly()
