"""Measures by name, as commands and studies spell them: "mean_delay", "class_mean_delay[0]", "delay.ppf(0.99)"."""

import numbers
import re
from typing import Any

from mam import validate
from mam.chains.distribution import Summarised
from mam.errors import ModelError
from mam.queues.result import Result

_PATTERN = re.compile(r"(\w+)(?:\[(\d+)\])?(?:\.(\w+)(?:\((.*)\))?)?")
_WITH_ARGUMENT = ("pmf", "pdf", "cdf", "sf", "ppf", "isf", "moment")
_WITHOUT = ("mean", "var", "std")


def measure(result: Result, name: str) -> float:
    """The number that `name` stands for. The name is matched against a pattern, never run as code."""
    found = _PATTERN.fullmatch("".join(name.split()))
    known = (*result._figures, *result._part_figures, *result._distributions)
    if not found or found[1] not in known:
        raise ModelError(
            f"unknown measure {name!r}. {validate.suggestion(found[1] if found else name, known)}"
        )
    attribute, index, method, argument = found.groups()
    value: Any = getattr(result, attribute)
    if hasattr(value, "__len__"):
        if index is None or int(index) >= len(value):
            raise ModelError(
                f"measure {name!r} needs an index from 0 to {len(value) - 1}, as in {attribute}[0]"
            )
        value = value[int(index)]
    elif index is not None:
        raise ModelError(f"measure {name!r} takes no index")
    if isinstance(value, Summarised):
        if method in _WITH_ARGUMENT and argument and hasattr(value, method):
            return float(getattr(value, method)(validate.number(argument, name)))
        if method in _WITHOUT and not argument:
            return float(getattr(value, method)())
        raise ModelError(f"measure {name!r} needs a method, as in {attribute}.sf(10), .ppf(0.99) or .mean()")
    if method or not isinstance(value, numbers.Real):
        raise ModelError(f"measure {name!r} is not a number for this model")
    return float(value)
