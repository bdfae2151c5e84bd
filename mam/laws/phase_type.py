"""Phase-type laws in continuous time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mam import limits, validate
from mam.arrays import Floats
from mam.errors import ModelError
from mam.laws.base import frozen
from mam.laws.phases import discrete_exits, times_before_exit
from mam.laws.poisson_counts import Counts
from mam.laws.times import TimeLaw
from mam.lazy import lazy


@dataclass(frozen=True)
class PhaseType(TimeLaw):
    """The time until a chain with this sub-generator leaves its phases.

    What `initial` lacks of 1 is the chance of a time of 0.
    """

    initial: Sequence[float]
    generator: Sequence[Sequence[float]]
    mean: float = field(init=False, repr=False)
    dist = "phase-type"

    def __post_init__(self) -> None:
        generator = validate.square(validate.array(self.generator, "generator", [2]), "generator")
        negative = (generator < 0) & ~np.eye(len(generator), dtype=bool)
        validate.refuse_entries(negative, generator, "generator", "must not be negative off the diagonal")
        sums = generator.sum(axis=1)
        validate.refuse_entries(
            sums > -validate.SUM_TOLERANCE * generator.diagonal(), sums, "generator", "must sum to at most 0"
        )
        initial = validate.probabilities(self.initial, "initial", 1)
        if len(initial) != len(generator):
            raise ModelError(f"must have one entry a phase ({len(generator)}), got {len(initial)}", "initial")
        discrete_exits(initial, "initial")
        self._set(initial=frozen(initial), generator=frozen(generator))
        self._set(mean=self.moment(1))

    @staticmethod
    def match(mean: float, scv: float) -> "PhaseType":
        """A law with this mean and squared coefficient of variation, in as few phases as can have them.

        Above an `scv` of 1 it is hyperexponential with balanced means, and below it a mixture of two Erlang laws.
        """
        return MatchedPhaseType(mean, scv)

    @lazy
    def scv(self) -> float:
        """The variance over the squared mean."""
        return self.moment(2) / self.mean**2 - 1

    @property
    def _exits(self) -> Floats:
        lacks = np.array([-math.fsum(row) for row in self.generator])
        return np.where(lacks > -4e-16 * np.diagonal(self.generator), lacks, 0.0)

    def _times(self, extra_rate: float = 0.0) -> Floats:
        return times_before_exit(np.array(self.generator), self._exits + extra_rate, "generator")

    def moment(self, order: int) -> float:
        power = np.linalg.matrix_power(self._times(), order)
        return math.factorial(order) * float((self.initial @ power).sum()) if order else 1.0

    def _counts(self, rate: float, count: int, order: int) -> Counts:
        between = self._times(rate)
        phases, step = np.array([self.initial]), rate * between
        while len(phases) <= count:
            phases = np.concatenate([phases, phases[: count + 1 - len(phases)] @ step])
            step = step @ step
        pmf = phases[:count] @ (between @ self._exits)
        pmf[0] += discrete_exits(phases[0], "initial")
        loads = rate * self._times()
        return Counts(
            pmf,
            np.array([(phases[count] @ np.linalg.matrix_power(loads, j)).sum() for j in range(order + 1)]),
        )


@dataclass(frozen=True)
class MatchedPhaseType(PhaseType):
    initial: Any = field(init=False, repr=False)
    generator: Any = field(init=False, repr=False)
    mean: float = field()
    scv: float = field()
    dist = "matched-phase-type"

    def __post_init__(self) -> None:
        mean, scv = validate.positive(self.mean, "mean"), validate.positive(self.scv, "scv")
        if scv > 1:
            rare = 1 / (scv + 1) / (1 + math.sqrt((scv - 1) / (scv + 1)))
            initial = np.array([1 - rare, rare])
            generator = np.diag(-2 * initial / mean)
        else:
            limits.PHASES.check(1 / scv, f"A law with an scv of {scv:g} needs {{}} phases")
            count = math.ceil(1 / scv - 1e-12)
            root = math.sqrt(max(0.0, count * (1 - (count - 1) * scv)))
            shorter = min(1.0, max(0.0, (count * scv - root) / (1 + scv)))
            initial = np.array([1 - shorter, shorter, *[0.0] * count])[:count]
            generator = (np.eye(count, k=1) - np.eye(count)) * (count - shorter) / mean
        self._set(initial=initial, generator=generator)
        super().__post_init__()
        self._set(mean=mean, scv=scv)
