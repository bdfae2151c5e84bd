"""A line of stages with exponential servers, finite buffers and blocking after service."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from mam import limits, validate
from mam.arrays import Floats, Ints, read_only
from mam.chains.distribution import Distribution, FiniteDistribution
from mam.chains.filtered import Filtered
from mam.chains.finite import Chain, ChainSolution
from mam.chains.growing import TableDistribution
from mam.chains.level_solutions import InfiniteSolution
from mam.chains.levels import QBD
from mam.errors import ModelError, under_key
from mam.laws.tables import build
from mam.lazy import lazy
from mam.queues.base import Queue
from mam.queues.result import QueueResult
from mam.queues.stages import Stage
from mam.queues.tandem_line import Line

_LISTED_LEVELS = 20


def _solved(chain: Chain) -> ChainSolution:
    """A small loss probability needs elimination, which is worth some seconds. Every state recurs."""
    return chain._solve_class(np.arange(len(chain)), "auto", 1e-10, direct_seconds=10)


@dataclass(frozen=True)
class Tandem(Queue):
    """An arrival that finds the first stage full is lost. A customer who finds the next stage full holds its
    server, and the first blocked is released first. The first stage's buffer may be infinite.

    Yücesoy and Sağlam solve one server before two in "Analysis and simulation of a two-stage blocked tandem
    queueing system".
    """

    arrival_rate: float
    stages: Sequence[Stage]
    name = "tandem"

    def __post_init__(self) -> None:
        if not isinstance(self.stages, list | tuple) or not self.stages:
            example = "[{ rates = [2] }, { rates = [1, 1] }]"
            raise ModelError(f"must be a list such as {example}, got {validate.shown(self.stages)}", "stages")
        stages = []
        for k, given in enumerate(self.stages):
            with under_key(f"stages[{k}]"):
                stages.append(given if isinstance(given, Stage) else build(Stage, validate.table(given)))
                if k and stages[-1].buffer == math.inf:
                    raise ModelError("may be inf only at the first stage", "buffer")
        self._set(arrival_rate=validate.positive(self.arrival_rate, "arrival_rate"), stages=tuple(stages))

    @property
    def _arrival_rate(self) -> float:
        return self.arrival_rate

    @property
    def _unbounded(self) -> bool:
        return self.stages[0].buffer == math.inf

    @lazy
    def max_arrival_rate(self) -> float:
        """The throughput when the first stage never lacks customers."""
        line = Line(self.stages, 0, saturated=True)
        last = line.marginals(_solved(Chain._of_rates(line.rates(0.0))).pi)[0][-1]
        return float(last @ line.stages[-1].rates.sum(axis=1))

    @lazy
    def _line(self) -> Line:
        """For an unbounded line, two places show all the blocks."""
        return Line(self.stages, 2 if self._unbounded else int(self.stages[0].buffer))

    @lazy
    def _level_starts(self) -> Ints:
        """In an unbounded line, the first states with 1 and with 2 customers waiting at the first stage."""
        return np.searchsorted(self._line.stages[0].waiting[self._line.states()[:, 0]], [1, 2])

    def chain(self) -> Chain | QBD:
        """A finite chain, or for an unbounded line a QBD whose level is the number waiting at the first stage."""
        rates = self._line.rates(self.arrival_rate)
        if not self._unbounded:
            return Chain._of_rates(rates)
        one, two = self._level_starts
        limits.check_size(f"A QBD with {two - one:,} phases", floats=6.0 * float(two) ** 2)
        return QBD(
            local0=rates[:one, :one], up0=rates[:one, one:two], down1=rates[one:two, :one],
            down=rates[two:, one:two], local=rates[one:two, one:two], up=rates[one:two, two:], time="continuous",
        )  # fmt: skip

    def solve(self) -> "TandemResult":
        if self._unbounded:
            self._check_stable("Lower the arrival rate, or give the first stage a finite buffer.")
        chain = self.chain()
        solution = _solved(chain) if isinstance(chain, Chain) else chain.solve()
        return TandemResult(self, solution.diagnostics, solution)


@dataclass(frozen=True, eq=False, repr=False)
class TandemResult(QueueResult):
    model: Tandem
    _solution: Any

    _part = "stage"
    _part_figures = ("stage_mean_content", "stage_busy", "stage_blocked", "stage_idle")
    _distributions = ("content", "stage_content")
    _details = ("state_probabilities",)

    def _part_names(self) -> Sequence[str]:
        return [str(k + 1) for k in range(len(self.model.stages))]

    @lazy
    def _marginals(self) -> tuple[list[Floats], Floats]:
        """In an unbounded line, the states with one customer waiting stand for all with more."""
        if not isinstance(self._solution, InfiniteSolution):
            return self.model._line.marginals(self._solution.pi)
        return self.model._line.marginals(
            np.concatenate([self._solution.level(0), self._solution._sequence.total])
        )

    def _counted(self, stages: slice) -> Distribution:
        """The content of the first stages of an unbounded line."""
        line, (one, two) = self.model._line, self.model._level_starts
        counts = line.contents[line.states()[:two] + line.bounds[:-1]][:, stages].sum(axis=1)
        added = counts[one:] == np.arange(counts.max() + 1)[:, None]
        extra = np.bincount(counts[:one], self._solution.level(0))
        return TableDistribution(
            Filtered(self._solution._sequence, added[..., None] * 1.0, extra[:, None]), np.ones(1)
        )

    @lazy
    def content(self) -> Distribution:
        """The number of customers in the whole line."""
        return self._counted(slice(None)) if self.model._unbounded else FiniteDistribution(self._marginals[1])

    @lazy
    def stage_content(self) -> tuple[Distribution, ...]:
        """By stage, the number of customers waiting, in service or blocked there."""
        pairs = zip(self.model._line.stages, self._marginals[0], strict=True)
        first, *later = (FiniteDistribution(np.bincount(stage.contents, chances)) for stage, chances in pairs)
        return self._counted(slice(1)) if self.model._unbounded else first, *later

    @lazy
    def _admission(self) -> tuple[float, float]:
        """The chances that an arrival is admitted and lost."""
        if self.model._unbounded:
            return 1.0, 0.0
        chances, full = self._marginals[0][0], self.model._line.stages[0].accepted[:, 0] < 0
        return float(chances[~full].sum()), float(chances[full].sum())

    @property
    def throughput(self) -> float:
        return self.model.arrival_rate * self._admission[0]

    @property
    def loss_probability(self) -> float:
        return min(self._admission[1], 1.0)

    @lazy
    def stage_mean_content(self) -> Floats:
        return read_only(np.array([content.mean() for content in self.stage_content]))

    @property
    def mean_content(self) -> float:
        return float(self.stage_mean_content.sum())

    @property
    def mean_delay(self) -> float:
        """The mean time of an admitted customer in the line."""
        return self.mean_content / self.throughput

    @lazy
    def _server_shares(self) -> Floats:
        shares = [
            [stage.working, stage.blocked, stage.servers - stage.working - stage.blocked]
            @ chances
            / stage.servers
            for stage, chances in zip(self.model._line.stages, self._marginals[0], strict=True)
        ]
        return read_only(np.array(shares).T)

    @property
    def stage_busy(self) -> Floats:
        """The share of time that a stage's servers work, on average. Likewise `stage_blocked`, `stage_idle`."""
        return self._server_shares[0]

    @property
    def stage_blocked(self) -> Floats:
        return self._server_shares[1]

    @property
    def stage_idle(self) -> Floats:
        return self._server_shares[2]

    @property
    def state_probabilities(self) -> Mapping[str, float]:
        """By state, such as "2+1|1,b|1". For an unbounded line, the states with up to 20 waiting at its start."""
        return MappingProxyType(self._listed)

    @lazy
    def _listed(self) -> dict[str, float]:
        line = self.model._line
        limits.LISTED_STATES.check(line.size, "The line has {} states to list")
        labels = line.labels()
        if not self.model._unbounded:
            return dict(zip(labels, self._solution.pi.tolist(), strict=True))
        one, two = self.model._level_starts
        listed = dict(zip(labels[:one], self._solution.level(0).tolist(), strict=True))
        for level in range(1, _LISTED_LEVELS + 1):
            names = (f"{level}{label[1:]}" for label in labels[one:two])
            listed.update(zip(names, self._solution.level(level).tolist(), strict=True))
        return listed

    def probability(self, state: str) -> float:
        """The probability of one state, named as in `state_probabilities`, however long its first queue."""
        name = "".join(str(state).split())
        far = re.fullmatch(r"([1-9]\d*)(\+.*)", name) if self.model._unbounded else None
        key = "1" + far[2] if far else name
        if key not in self._listed:
            example = list(self._listed)[-1]
            raise ModelError(f"must be a state of this line, such as {example!r}, got {state!r}", "state")
        if not far:
            return self._listed[key]
        return float(
            self._solution.level(int(far[1]))[list(self._listed).index(key) - self.model._level_starts[0]]
        )
