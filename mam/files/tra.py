"""The explicit transition files (.tra) of the model checkers PRISM and Storm."""

import io
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mam import validate
from mam.chains.rows import Time
from mam.errors import ModelError
from mam.files.listed import Listed, from_edges
from mam.files.tables import number_in

_TIMES: dict[str, Time] = {"dtmc": "discrete", "ctmc": "continuous"}
_EDGE = np.dtype([("source", np.int64), ("target", np.int64), ("value", np.float64)])


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    numbered = ((number, line.partition("#")[0].split()) for number, line in enumerate(io.StringIO(text), 1))
    return ((number, words) for number, words in numbered if words)


def read_tra(text: str) -> Listed:
    lines = _lines(text)
    start, header = next(lines, (1, []))
    time = _TIMES.get(" ".join(header).lower())
    if time is None and not (
        len(header) == 2 and all(word.isdecimal() and len(word) < 19 for word in header)
    ):
        raise ModelError(
            f"must be 'dtmc' or 'ctmc' (Storm), or the numbers of states and transitions (PRISM), got "
            f"{validate.shown(' '.join(header))}. Models with choices, such as MDPs, are no Markov chains.",
            f"line {start}",
        )
    edges = np.zeros(0, _EDGE)
    if next(lines, None):
        try:
            edges = np.loadtxt(io.StringIO(text), _EDGE, skiprows=start, usecols=range(3), ndmin=1)
        except (ValueError, OverflowError):
            edges = np.array([_edge(*line) for line in itertools.islice(_lines(text), 1, None)], _EDGE)
    if time is None and len(edges) != int(header[1]):
        raise ModelError(f"announces {header[1]} transitions but holds {len(edges)}. Is it cut off?")
    count = (
        int(header[0])
        if time is None
        else 1 + int(max(edges[end].max(initial=-1) for end in ("source", "target")))
    )
    if not count:
        raise ModelError("has no states")

    def line_of(edge: int) -> int:
        return next(itertools.islice(_lines(text), edge + 1, None))[0]

    return replace(from_edges(edges["source"], edges["target"], edges["value"], count, line_of), time=time)


def _edge(number: int, words: list[str]) -> tuple[int, int, float]:
    value = number_in(words[2]) if len(words) > 2 else None
    if value is None or not all(word.isdecimal() and len(word) < 19 for word in words[:2]):
        raise ModelError(f"must be 'from to value', got {validate.shown(' '.join(words))}", f"line {number}")
    return int(words[0]), int(words[1]), value
