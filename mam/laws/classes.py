"""How the classes of consecutive customers follow each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mam import validate
from mam.arrays import Floats, read_only
from mam.errors import ModelError, ReducibleError
from mam.kernels.gth import stationary_by_class
from mam.laws.base import frozen, plain
from mam.lazy import lazy

_FORMS = (("cluster",), ("shares",), ("alpha", "beta"), ("transition",))
Names = Sequence[str] | None


@dataclass(frozen=True, init=False, repr=False)
class Classes:
    """A Markov chain on the classes of consecutive customers, in one of four forms.

    - `Classes(cluster=a)`: two classes; the next customer is of the same class with probability a.
    - `Classes(shares=[...])`: independent classes.
    - `Classes(alpha=a, beta=b)`: the first class repeats with probability a, the second with b.
    - `Classes(transition=[[...], ...])`: row i is the law of the class that follows class i.

    If no class is ever followed by another, each is taken to be equally likely.
    """

    _given: tuple[tuple[str, Any], ...]

    def __init__(
        self,
        *,
        cluster: float | None = None,
        shares: ArrayLike | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        transition: ArrayLike | None = None,
        names: Names = None,
    ) -> None:
        offered = {
            "cluster": cluster,
            "shares": shares,
            "alpha": alpha,
            "beta": beta,
            "transition": transition,
        }
        given = {key: _checked(key, value) for key, value in offered.items() if value is not None}
        if tuple(given) not in _FORMS:
            raise ModelError(
                "needs one of: cluster; shares; alpha with beta; transition. "
                f"Got {' and '.join(given) or 'none of them'}."
            )
        vars(self)["_given"] = tuple(given.items())
        if names is not None:
            vars(self)["_given"] += (("names", _checked_names(names, self.count)),)

    @classmethod
    def markov(cls, transition: ArrayLike, names: Names = None) -> "Classes":
        return cls(transition=transition, names=names)

    @classmethod
    def from_dict(cls, table: object) -> "Classes":
        entries = validate.table(table)
        validate.keys(entries, (), [*(key for form in _FORMS for key in form), "names"])
        return cls(**entries)

    def to_dict(self) -> dict[str, Any]:
        return {key: plain(value) for key, value in self._given}

    def __repr__(self) -> str:
        return f"Classes({', '.join(f'{key}={value}' for key, value in self.to_dict().items())})"

    @property
    def count(self) -> int:
        key, value = self._given[0]
        return len(value) if key in ("shares", "transition") else 2

    @property
    def names(self) -> tuple[str, ...]:
        """The given names, or else "1", "2", ..."""
        return dict(self._given).get("names") or tuple(str(k + 1) for k in range(self.count))

    @lazy
    def transition(self) -> Floats:
        given = dict(self._given)
        if "transition" in given:
            return read_only(np.array(given["transition"]))
        if "shares" in given:
            return read_only(np.tile(given["shares"], (self.count, 1)))
        alpha, beta = (given["cluster"],) * 2 if "cluster" in given else (given["alpha"], given["beta"])
        return read_only(np.array([[alpha, 1 - alpha], [1 - beta, beta]]))

    @lazy
    def shares(self) -> Floats:
        """The long-run share of each class among the customers."""
        labels, within, closed = stationary_by_class(self.transition.copy())
        if closed not in (1, self.count):
            groups = [[self.names[k] for k in np.flatnonzero(labels == label)] for label in range(closed)]
            raise ReducibleError(
                f"classes.transition splits into groups that never follow each other, {groups}, so the "
                "shares depend on the first customer. Solve each group alone, or link them."
            )
        return read_only(within / closed)


def _checked(key: str, value: Any) -> Any:
    if key == "shares":
        return frozen(validate.stochastic(value, key, 1))
    if key == "transition":
        return frozen(validate.square(validate.stochastic(value, key, 2), key))
    return validate.probability(value, key)


def _checked_names(names: object, count: int) -> tuple[str, ...]:
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"must be a list of texts, got {validate.shown(names)}", "names")
    if len(names) != count or len(set(names)) != count:
        raise ModelError(f"must hold {count} different names, got {validate.shown(names)}", "names")
    for name in names:
        validate.labels([name], "names")
    return tuple(names)
