"""What the queues in continuous time with phase-type service share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mam import validate
from mam.arrays import Floats, read_only
from mam.chains.distribution import Distribution
from mam.chains.level_chain import FiniteLevels
from mam.chains.level_solutions import LevelSolution
from mam.chains.levels import QBD
from mam.chains.tall import TallQBD
from mam.chains.time_distribution import TimeDistribution
from mam.errors import under_key
from mam.laws.base import Law
from mam.laws.phase_forms import time_phases
from mam.laws.streams import Stream, read_arrivals, stream_of
from mam.laws.tables import time_law
from mam.lazy import lazy
from mam.queues import continuous_waits
from mam.queues.base import Queue
from mam.queues.classed import ClassResult
from mam.queues.continuous_line import ContinuousLine
from mam.queues.facility import Facility
from mam.queues.result import QueueResult
from mam.solvers.absorption import Absorption


def phase_type_law(value: Any, key: str) -> Law:
    law = time_law(value, key)
    with under_key(key):
        time_phases(law)
    return law


@dataclass(frozen=True, kw_only=True)
class ContinuousQueue(Queue):
    """`arrival_rate` alone means Poisson arrivals. `arrivals` is a MAP or a phase-type law of the gaps; with
    `arrival_rate` beside it, it is scaled to that rate. `capacity` counts those in service.
    """

    arrival_rate: float | None = None
    arrivals: Law | None = None
    capacity: int | None = None

    def __post_init__(self) -> None:
        self._set(
            **read_arrivals(self.arrival_rate, self.arrivals),
            capacity=validate.bound(self.capacity, "capacity", 1),
        )

    @abstractmethod
    def _facility(self, capacity: int | None) -> Facility: ...

    @lazy
    def _stream(self) -> Stream:
        return stream_of(self.arrival_rate, self.arrivals)

    @property
    def _arrival_rate(self) -> float:
        return self.arrival_rate or self._stream.rate

    @lazy
    def _line(self) -> ContinuousLine:
        return ContinuousLine(self._facility(self.capacity))

    def _tall(self) -> TallQBD:
        transition = self._line.facility.customers.transition
        return self._line.chain(
            self._stream, len(transition) > 1 and bool((transition.diagonal() == 1).all())
        )

    def chain(self) -> QBD | FiniteLevels:
        """The level is the content. The phase is the state of the servers, and the phase of the arrivals."""
        chain = self._tall().whole()
        return chain if self.capacity is None else chain.truncate(self.capacity)

    def _solved(self) -> LevelSolution:
        if self.capacity is None:
            self._check_stable()
        return self._tall().solve(self.capacity)


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousResult(QueueResult):
    """Times are those of admitted customers."""

    _solution: LevelSolution

    _figures: ClassVar[tuple[str, ...]] = (*QueueResult._figures, "mean_wait", "waiting_probability")
    _distributions: ClassVar[tuple[str, ...]] = ("content", "wait", "delay")

    @property
    def content(self) -> Distribution:
        """The number of customers at a random time, with those in service."""
        return self._solution.levels

    @lazy
    def _numbers(self) -> tuple[Floats, Floats]:
        """For each class that occurs, the mean numbers in service and waiting."""
        line = self.model._line
        return line.facility.mean_numbers(self._solution, *line.listed, len(self.model._stream))

    @lazy
    def _seen(self) -> tuple[Any, Any, Floats, float]:
        """The levels and states that admitted arrivals see, at what rates, and the rate of losses.

        With no capacity, the first repeating level stands for all.
        """
        model, solution = self.model, self._solution
        (levels, states), rates = model._line.listed, model._stream.rates
        if model.capacity is None:
            return levels, states, solution._pooled().reshape(-1, len(rates)) @ rates, 0.0
        levels, states = model._line.up_to(model.capacity)
        seen, room = solution.pi.reshape(-1, len(rates)) @ rates, levels < model.capacity  # type: ignore[attr-defined]
        return levels[room], states[room], seen[room], float(seen[~room].sum())

    @lazy
    def throughput(self) -> float:
        return float(self._seen[2].sum() if self.model.capacity else self.model._arrival_rate)

    @property
    def loss_probability(self) -> float:
        """The share of arrivals that find no room."""
        return self._seen[3] / (self._seen[3] + self.throughput)

    @property
    def waiting_probability(self) -> float:
        _, states, seen, _ = self._seen
        return float(seen[self.model._line.facility.blocked[states]].sum() / seen.sum())

    @lazy
    def mean_content(self) -> float:
        return self.content.mean()

    @property
    def mean_delay(self) -> float:
        return self.mean_content / self.throughput

    @property
    def mean_wait(self) -> float:
        return float(self._numbers[1].sum() / self.throughput)

    @lazy
    def _waits(self) -> continuous_waits.Waits:
        facility, stream = self.model._line.facility, self.model._stream
        levels, states, seen, _ = self._seen
        if self.model.capacity:
            return continuous_waits.by_position(
                facility, levels - facility.busy[states], states, seen / self.throughput
            )
        free = ~facility.blocked[states]
        chances = self._solution._pooled().reshape(-1, len(stream))[free]
        return continuous_waits.by_workload(facility, stream, states[free], chances, self.throughput)

    @lazy
    def _wait(self) -> Absorption:
        return self._waits.wait()

    @lazy
    def _sojourn(self) -> Absorption:
        return self._waits.sojourn()

    @lazy
    def wait(self) -> TimeDistribution:
        """The time from arrival to the start of service."""
        return TimeDistribution(self._wait, np.ones(len(self._wait.at_once)))

    @lazy
    def delay(self) -> TimeDistribution:
        """The sojourn time: from arrival to departure."""
        return TimeDistribution(self._sojourn, np.ones(len(self._sojourn.at_once)))


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousClassResult(ContinuousResult, ClassResult):
    _part_figures = (*ClassResult._part_figures[:3], "class_mean_wait", "utilisation")
    _distributions = (*ContinuousResult._distributions, "class_wait", "class_delay")

    @lazy
    def _shares(self) -> Floats:
        _, states, seen, _ = self._seen
        return (
            self.model._line.facility.shares(states, seen)
            if self.model._never_switches
            else self.model._shares
        )

    def _present_mean_content(self) -> Floats:
        return np.add(*self._numbers)

    @lazy
    def class_mean_wait(self) -> Floats:
        return self._per_customer(self._for_all_classes(self._numbers[1]), "class_mean_wait")

    @property
    def utilisation(self) -> Floats:
        """The share of time in which a server of each class works, or the one server works for it."""
        return read_only(self._for_all_classes(self._numbers[0]) / getattr(self.model, "servers", 1))

    def _by_class(self, absorption: Absorption, name: str) -> tuple[TimeDistribution, ...]:
        return self._one_a_class(
            [TimeDistribution(absorption, own) for own in np.diag(1 / self._shares)], name
        )

    @lazy
    def class_wait(self) -> tuple[TimeDistribution, ...]:
        return self._by_class(self._wait, "class_wait")

    @lazy
    def class_delay(self) -> tuple[TimeDistribution, ...]:
        return self._by_class(self._sojourn, "class_delay")
