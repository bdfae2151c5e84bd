import math

import numpy as np
import pytest
from line_solver.api.qsys import qsys_mg1k_loss

import mam

CLASSES = {"alpha": 0.9, "beta": 0.6}


def many(count):
    return mam.Classes.markov(0.5 * np.eye(count) + 0.5 / count)


def at_load(kind, *rest):
    return kind(mam.Poisson(0.8 * kind(mam.Poisson(1), *rest).max_arrival_rate), *rest)


def changeover(classes, switch):
    return at_load(
        mam.OrderDependent, classes, {"same": mam.Deterministic(1), "switch": mam.ShiftedGeometric(switch)}
    )


GROWTH = {
    "global-fcfs, capacity": (1000, lambda n: mam.GlobalFCFS(mam.Poisson(1), CLASSES, n)),
    "global-fcfs, classes": (2, lambda n: at_load(mam.GlobalFCFS, many(n))),
    "separate-queues, classes": (2, lambda n: at_load(mam.SeparateQueues, many(n))),
    "order-dependent, classes": (2, lambda n: changeover(many(n), 5)),
    "order-dependent, mean service time": (50, lambda n: changeover(CLASSES, n)),
    "tandem, buffers": (10, lambda n: mam.Tandem(1, [mam.Stage([1.2], buffer=n)] * 2)),
    "tandem unbounded, buffer": (
        10,
        lambda n: mam.Tandem(1, [mam.Stage([1.5], buffer=math.inf), mam.Stage([1.5], buffer=n)]),
    ),
    "mg1 Erlang, capacity": (1000, lambda n: mam.MG1(0.9, mam.Erlang(2, 1), n)),
    "mg1 lognormal, capacity": (1000, lambda n: mam.MG1(0.9, mam.Lognormal(1, 4), n)),
    "mg1 overloaded, mean service time": (10, lambda n: mam.MG1(0.9, mam.Erlang(2, n), 1000)),
}


@pytest.mark.parametrize("case", GROWTH)
def test_tenfold(race, note, case):
    """The time to the mean content, and to the whole printed table."""
    size, model = GROWTH[case]
    contenders = {}
    for n in (size, 10 * size):
        table = model(n).to_dict()
        contenders[f"mean {n}"] = lambda table=table: mam.from_dict(table).solve().mean_content
        contenders[f"table {n}"] = lambda table=table: str(mam.from_dict(table).solve())
    small, small_table, large, large_table = (1e3 * time for time in race(contenders, rounds=3).values())
    note(
        f"{size} to {10 * size}: mean {small:.1f} to {large:.1f} ms (x {large / small:.1f}), "
        f"table {small_table:.1f} to {large_table:.1f} ms (x {large_table / small_table:.1f})"
    )


@pytest.mark.parametrize("load", [0.5, 0.95])
def test_mg1_beside_line(race, note, load):
    def ours():
        return mam.MG1(load, mam.Erlang(2, 1), 100).solve().loss_probability

    def theirs():
        return qsys_mg1k_loss(load, lambda t: 4 * t * math.exp(-2 * t), 100)[2]

    times = race({"mam": ours, "LINE": theirs})
    ratio = times["LINE"] / times["mam"]
    note(f"{times['mam'] * 1e6:.0f} us, {ratio:.0f} times faster; loss {ours():.9e}, LINE {theirs():.9e}")
