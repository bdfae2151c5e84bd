"""The main measures of the finite queues, as ratios of two means over the states of their chains."""

from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from mam.arrays import Floats, Ints
from mam.queues.base import Model
from mam.queues.continuous import ContinuousQueue
from mam.queues.global_fcfs import GlobalFCFS
from mam.queues.measures import parsed
from mam.queues.mg1 import MG1
from mam.queues.tandem import Tandem
from mam.validate import number


@dataclass(frozen=True, eq=False)
class Rewards:
    """By state: the content, and the rates of admissions and of losses."""

    contents: Ints
    admitted: Floats
    lost: Floats
    when_full: Floats | float = 0.0
    """In a chain at departures: the time at the capacity that comes with a unit of time in the state."""

    def ratio(self, name: str) -> tuple[Floats, Floats] | None:
        attribute, _, method, argument = parsed(name)
        time, full = np.ones(len(self.contents)) + self.when_full, self.contents.max() + 1
        if attribute == "content" and method in ("pmf", "cdf", "sf"):
            holds = {"pmf": np.equal, "cdf": np.less_equal, "sf": np.greater}[method]
            point = number(argument, name)
            return holds(self.contents, point) + self.when_full * holds(full, point), time
        content = self.contents + self.when_full * full
        ratios = {
            "mean_content": (content, time),
            "mean_delay": (content, self.admitted),
            "throughput": (self.admitted, time),
            "loss_probability": (self.lost, self.lost + self.admitted),
        }
        return ratios.get(attribute)


@singledispatch
def rewards(model: Model) -> Rewards | None:
    """None unless the model's chain is finite."""
    return None


@rewards.register
def _(model: Tandem) -> Rewards | None:
    if model._unbounded:
        return None
    line = model._line
    states = line.states()
    full = line.stages[0].accepted[states[:, 0], 0] < 0
    contents = line.contents[states + line.bounds[:-1]].sum(axis=1)
    return Rewards(contents, model.arrival_rate * ~full, model.arrival_rate * full)


@rewards.register
def _(model: ContinuousQueue) -> Rewards | None:
    if model.capacity is None:
        return None
    rates, levels = model._stream.rates, model._line.up_to(model.capacity)[0]
    full = levels == model.capacity
    return Rewards(levels.repeat(len(rates)), np.outer(~full, rates).ravel(), np.outer(full, rates).ravel())


@rewards.register
def _(model: MG1) -> Rewards | None:
    if model.capacity is None or model.arrivals is not None:
        return None
    contents, chain = np.arange(model.capacity), model._departures
    first, second = (
        law.excesses()[1, model.capacity - np.maximum(contents, 1)] for law in chain.counts(model.capacity)
    )
    lost = np.where(contents <= chain.threshold, first, second)
    return Rewards(contents, np.full(len(lost), chain.rate), chain.rate * lost, lost)


@rewards.register
def _(model: GlobalFCFS) -> Rewards | None:
    if model.capacity is None:
        return None
    admitted, lost = model._by_room
    if model._is_plain:
        ended, emptied = (part.sum(axis=2) for part in model._departures)
        leaving = [np.vstack([0 * ended[0], ended[: n - 1], emptied[n]]) for n in range(1, len(ended))]
        leaving = [emptied[:1], *leaving, np.vstack([0 * ended[0], ended])]
    else:
        leaving = [model._line.served(n).sum(axis=2) for n in range(model._line.facility.servers + 1)]
    flows = []
    for level in range(model.capacity + 1):
        chances = leaving[min(level, len(leaving) - 1)]
        flows.append(
            [chances.T @ by_room[model.capacity - level :][: len(chances)] for by_room in (admitted, lost)]
        )
    joined, refused = np.swapaxes(flows, 0, 1).reshape(2, -1)
    return Rewards(np.arange(len(flows)).repeat(len(joined) // len(flows)), joined, refused)
