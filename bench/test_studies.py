import numpy as np
import pandas as pd
import pytest

import mam

MEANS, ALPHAS = np.linspace(0.1, 1.1, 100).tolist(), np.linspace(0.1, 0.9, 100).tolist()


def test_sweep(race, note):
    model = mam.GlobalFCFS(mam.Poisson(1.0), mam.Classes(alpha=0.9, beta=0.6))
    vary = {"arrivals.mean": MEANS, "classes.alpha": ALPHAS}

    def bare():
        for mean in MEANS:
            for alpha in ALPHAS:
                mam.GlobalFCFS(mam.Poisson(mean), mam.Classes(alpha=alpha, beta=0.6)).solve().mean_delay  # noqa: B018

    contenders = {
        "one": lambda: mam.sweep(model, vary, workers=1),
        "bare": bare,
        "two": lambda: mam.sweep(model, vary, workers=2),
    }
    times = race(contenders, 3)
    note(
        f"10,000 points in {times['one']:.1f} s: {times['one'] / times['bare']:.2f} times bare solves; on two cores "
        f"{times['one'] / times['two']:.2f} times faster"
    )


@pytest.mark.parametrize("kind", ["slots", "timestamps", "bursty slots"])
def test_fit(race, note, tmp_path, kind):
    rng, rows = np.random.default_rng(0), 10**6
    phases = np.repeat(np.arange(rows) % 2, rng.geometric(0.05, rows))[: 2 * rows]
    slots = np.repeat(
        np.arange(2 * rows), rng.poisson(0.5 + 0.8 * phases if "bursty" in kind else 0.9, 2 * rows)
    )[:rows]
    classes = np.repeat(np.tile(["straight", "turning"], rows), rng.geometric(np.tile([0.1, 0.4], rows)))[
        :rows
    ]
    dated = kind == "timestamps"
    times = np.datetime64("2026-03-16") + slots * np.timedelta64(10, "ms") if dated else slots
    path = tmp_path / "log.csv"
    pd.DataFrame({"time": times, "class": classes}).to_csv(path, index=False)
    found = race(
        {"mam": lambda: mam.fit(path, "10ms" if dated else None), "pandas": lambda: pd.read_csv(path)}, 5
    )
    note(f"{found['mam']:.2f} s, {found['mam'] / found['pandas']:.1f} times pandas.read_csv")
