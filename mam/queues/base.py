"""What every queue offers."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any, ClassVar, Self

from mam import validate
from mam.errors import ModelError, UnstableError
from mam.laws.base import Parameters, plain
from mam.laws.tables import build
from mam.queues.result import Result
from mam.solvers.drift import HIGHEST_LOAD


class Model(Parameters, ABC):
    """An immutable model. Its arguments are the keys of its model file."""

    name: ClassVar[str]

    @property
    @abstractmethod
    def load(self) -> float:
        """Below 1 the model is stable with no limit on its capacity."""

    @abstractmethod
    def chain(self) -> Any:
        """The Markov chain behind the model."""

    @abstractmethod
    def solve(self) -> Result:
        """The steady state."""

    def to_dict(self) -> dict[str, Any]:
        return {"model": self.name, **super().to_dict()}

    def replace(self, changes: Mapping[str, object]) -> Self:
        """A copy with other values at some keys, as in `replace({"arrivals.mean": 1.2})`."""
        return build(
            type(self), changed({field.name: getattr(self, field.name) for field in fields(self)}, changes)
        )


class Queue(Model):
    @property
    @abstractmethod
    def _arrival_rate(self) -> float: ...

    @property
    @abstractmethod
    def max_arrival_rate(self) -> float:
        """The arrival rate at which the queue, with no limit on its capacity, becomes unstable."""

    @property
    def load(self) -> float:
        """The arrival rate over `max_arrival_rate`."""
        return self._arrival_rate / self.max_arrival_rate

    def _check_stable(self, advice: str = "Lower the arrival rate, or set a capacity.") -> None:
        if not self.load < HIGHEST_LOAD:
            raise UnstableError(
                f"The queue is unstable: its load is {self.load:.6g}, and must be below 1. The arrival rate is "
                f"{self._arrival_rate:.6g}, and the largest stable one is just below "
                f"{self.max_arrival_rate:.10g}. {advice}"
            )


@lru_cache(1024)
def path_steps(path: str) -> tuple[str, ...]:
    return tuple(map(validate.key_name, re.findall(r"[^.\[\]]+", str(path))))


def changed(table: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """A copy of a model's table with new values at paths such as "stages[1].rates[0]"."""
    result: Any = table
    for path, value in changes.items():
        result = _with_value(result, path_steps(path), value, path)
    return validate.table(result)


def _with_value(node: object, steps: tuple[str, ...], value: object, path: str) -> object:
    if not steps:
        return value
    step = steps[0]
    if not isinstance(node, dict | list):
        node = {} if node is None else list(node) if isinstance(node, tuple) else plain(node)
    if isinstance(node, Mapping):
        entries = validate.table(node)
        return {**entries, step: _with_value(entries.get(step, {}), steps[1:], value, path)}
    if not isinstance(node, list):
        raise ModelError(f"cannot be set, because {validate.shown(node)} has no part {step!r}", path)
    if not (step.isdecimal() and int(step) < len(node)):
        raise ModelError(f"cannot be set: the index must be from 0 to {len(node) - 1}, got {step}", path)
    return [_with_value(old, steps[1:], value, path) if k == int(step) else old for k, old in enumerate(node)]
