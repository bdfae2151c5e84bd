"""One run of each queue from empty: what happened to every customer."""

import math
from dataclasses import dataclass, field
from functools import singledispatch

import numpy as np

from mam import limits
from mam.arrays import Floats, Ints
from mam.checks.simulation import rules
from mam.checks.simulation.draws import draw
from mam.errors import ModelError
from mam.queues.base import Model
from mam.queues.global_fcfs import GlobalFCFS
from mam.queues.mg1 import MG1
from mam.queues.order_dependent import OrderDependent
from mam.queues.separate_queues import SeparateQueues
from mam.queues.slotted import SlottedQueue
from mam.queues.tandem import Tandem


@dataclass(frozen=True)
class Run:
    """In a slotted queue a customer is present from its arrival boundary up to, not at, its departure."""

    arrivals: Floats
    departures: Floats
    classes: Ints | None = None
    per_customer: dict[str, Floats] = field(default_factory=dict)
    """Further measures that are means over the admitted customers."""
    spells: dict[str, tuple[Floats, Floats, float]] = field(default_factory=dict)
    """Further measures that are mean numbers of customers between two of their times, over a divisor."""


@singledispatch
def run(model: Model, customers: int, rng: np.random.Generator) -> Run:
    raise NotImplementedError


def _slotted(model: SlottedQueue, customers: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Arrival boundaries, and the classes of consecutive customers, from the one before the first."""
    if not model.arrivals.mean:
        raise ModelError("must be above 0 for a simulation, got 0", "arrivals.mean")
    slots = math.ceil(customers / model.arrivals.mean)
    limits.check_size("The simulation", floats=4.0 * slots, advice="Simulate fewer customers")
    arrivals = np.repeat(np.arange(1.0, slots + 1), draw(model.arrivals, slots, rng).astype(np.int64))
    first = int(rng.choice(model.classes.count, p=model.classes.shares))
    return arrivals, rules.follow(
        model.classes.transition.cumsum(axis=1), first, rng.random(len(arrivals) + 1)
    )


def _poisson(rate: float, customers: int, rng: np.random.Generator) -> Floats:
    return rng.exponential(1 / rate, customers).cumsum()


@run.register
def _(model: GlobalFCFS, customers: int, rng: np.random.Generator) -> Run:
    arrivals, order = _slotted(model, customers, rng)
    return Run(
        arrivals, *rules.shared_queue(arrivals, order, model.classes.count, float(model.capacity or math.inf))
    )


@run.register
def _(model: SeparateQueues, customers: int, rng: np.random.Generator) -> Run:
    arrivals, order = _slotted(model, customers, rng)
    return Run(arrivals, rules.in_order(arrivals, np.ones(len(arrivals)), order), order[:-1])


@run.register
def _(model: OrderDependent, customers: int, rng: np.random.Generator) -> Run:
    arrivals, order = _slotted(model, customers, rng)
    pairs, services = order[:-1] * model.classes.count + order[1:], np.zeros(len(arrivals))
    for pair, count in zip(*np.unique(pairs, return_counts=True), strict=True):
        services[pairs == pair] = draw(model._law(*divmod(pair, model.classes.count)), count, rng)
    departures = rules.in_order(arrivals, services, 0 * order)
    return Run(arrivals, departures, order[1:], {"mean_wait": departures - services - arrivals})


@run.register
def _(model: MG1, customers: int, rng: np.random.Generator) -> Run:
    arrivals = _poisson(model.arrival_rate, customers, rng)
    first, second = (
        draw(law, customers, rng) for law in (model.service, model.service_above or model.service)
    )
    threshold = math.inf if model.threshold is None else float(model.threshold)
    departures, above = rules.two_regimes(
        arrivals, first, second, threshold, float(model.capacity or math.inf)
    )
    starts = departures - np.where(above > 0, second, first)
    regimes = {"share_above": above} if model.service_above else {}
    return Run(arrivals, departures, None, regimes, {"utilisation": (starts, departures, 1)})


@run.register
def _(model: Tandem, customers: int, rng: np.random.Generator) -> Run:
    shape = customers, len(model.stages)
    limits.check_size("The simulation", floats=12.0 * math.prod(shape), advice="Simulate fewer customers")
    rates, weights = np.zeros((2, len(model.stages), max(len(stage.rates) for stage in model.stages)))
    for k, stage in enumerate(model.stages):
        rates[k, : len(stage.rates)], weights[k, : len(stage.rates)] = stage.rates, stage.routing or 1.0
    arrivals, buffers = (
        _poisson(model.arrival_rate, customers, rng),
        np.array([float(s.buffer) for s in model.stages]),
    )
    times = rules.tandem(arrivals, rng.exponential(1.0, shape), rng.random(shape), rates, weights, buffers)
    spells = {}
    for k, stage in enumerate(model.stages):
        joins, starts, done, leaves = times[:, k].T
        spells[f"stage_mean_content[{k}]"] = joins, leaves, 1.0
        spells[f"stage_busy[{k}]"] = starts, done, len(stage.rates)
        spells[f"stage_blocked[{k}]"] = done, leaves, len(stage.rates)
    return Run(arrivals, times[:, -1, 3], spells=spells)
