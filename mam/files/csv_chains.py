"""Chains in CSV files: a matrix or a list of edges, with or without labels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mam import validate
from mam.errors import ModelError
from mam.files import tables
from mam.files.listed import Listed, from_edges

Rows = list[tuple[int, list[str]]]

_SOURCES = {"from", "source", "src", "origin", "row", "state", "from_state", "i"}
_TARGETS = {
    "to",
    "target",
    "dst",
    "dest",
    "destination",
    "column",
    "col",
    "next",
    "next_state",
    "to_state",
    "j",
}
_VALUES = {"rate", "probability", "prob", "p", "value", "weight", "q"}


def read_csv(text: str) -> Listed:
    delimiter = tables.delimiter_of(text)
    rows = list(tables.numbered_rows(text, delimiter))
    while (
        len(rows) > 1 and len(rows[0][1]) == 1 < len(rows[-1][1]) and tables.number_in(rows[0][1][0]) is None
    ):
        del rows[0]  # A title.
    if not rows:
        raise ModelError("is empty")
    header = [validate.key_name(cell) for cell in rows[0][1]]
    found = [[k for k, name in enumerate(header) if name in names] for names in (_SOURCES, _TARGETS, _VALUES)]
    labelled = _labelled(rows)
    if all(len(places) == 1 for places in found) and not labelled:
        listed = _edges(rows[1:], [places[0] for places in found], len(header), delimiter)
        return replace(listed, suggested_time="continuous") if header[found[2][0]] == "rate" else listed
    if _is_edge_list(rows, labelled):
        has_header = tables.number_in(rows[0][1][2]) is None
        if (
            has_header
            and len(rows) > 1
            and set(rows[0][1][:2]) <= {cell for _, cells in rows[1:] for cell in cells[:2]}
        ):
            has_header = False  # Its first cells are states, so it is an edge with a bad value.
        return _edges(rows[has_header:], [0, 1, 2], 3, delimiter)
    return _matrix(rows, delimiter)


def _labelled(rows: Rows) -> bool:
    """Whether the first row and the first column hold the same names. Numbers must be in the same order."""
    down, across = [cells[0] for _, cells in rows[1:]], rows[0][1][1 - len(rows) :]
    texts = all(tables.number_in(cell) is None for cell in across + rows[0][1][:1])
    return down == across or (
        texts and sorted(map(validate.label_key, down)) == sorted(map(validate.label_key, across))
    )


def _is_edge_list(rows: Rows, labelled: bool) -> bool:
    """Three columns are edges unless they can be read as a matrix."""
    if len(rows[0][1]) != 3 or (labelled and len(rows) <= 4):
        return False
    body = [[tables.number_in(cell) for cell in cells] for _, cells in rows[:5]]
    if len(rows) == 4 and all(value is None for value in body[0]):
        body = body[1:]
    if len(body) == 2 and all(row[0] is None and None not in row[1:] for row in body):
        return False
    if len(body) != 3 or any(len(row) != 3 or row[0] is None or row[1] is None for row in body):
        return True
    values = np.array(body, dtype=float)
    ends, sums = values[:, :2], values.sum(axis=1)
    could_be_states = (ends >= 0).all() and (ends % 1 == 0).all()
    return bool(could_be_states and (values[:, 2] > 0).all() and not (sums == 1).all())


def _numbers(rows: Rows, columns: Sequence[int], delimiter: str, blank: float | None = None) -> Any:
    cells = [row[column] if column < len(row) else "" for _, row in rows for column in columns]
    values = [tables.number_in(cell) if cell else blank for cell in cells]
    if None in values:
        row, column = divmod(values.index(None), len(columns))
        place = f"line {rows[row][0]}, column {columns[column] + 1}"
        raise ModelError(f"must be a number, got {cells[values.index(None)]!r}", place)
    tables.check_decimal_marks(cells, delimiter)
    return np.array(values).reshape(len(rows), len(columns))


def _names(labels: Sequence[str]) -> list[Any]:
    """Labels as integers if all are written as such."""
    if all(re.fullmatch(r"(0|[1-9]\d{0,17})(\.0*)?", label) for label in labels):
        return [int(label.partition(".")[0]) for label in labels]
    validate.labels(dict.fromkeys(labels))
    return list(labels)


def _edges(rows: Rows, columns: list[int], width: int, delimiter: str) -> Listed:
    if not rows:
        raise ModelError("has a header but no edges")
    for line, cells in rows:
        if not max(columns) < len(cells) <= width or not all(cells[column] for column in columns):
            raise ModelError(f"must hold a state, a next state and a value, got {cells}", f"line {line}")
    values = _numbers(rows, columns[2:], delimiter)[:, 0]
    ends = _names([cells[column] for _, cells in rows for column in columns[:2]])
    states = sorted(set(ends)) if isinstance(ends[0], int) else list(dict.fromkeys(ends))
    numbers = {state: k for k, state in enumerate(states)}
    sources, targets = np.array([numbers[end] for end in ends]).reshape(-1, 2).T
    return from_edges(sources, targets, values, len(states), lambda edge: rows[edge][0], states)


def _matrix(rows: Rows, delimiter: str) -> Listed:
    width = max(len(cells) for _, cells in rows)
    header = rows[0][1]
    texts = sum(tables.number_in(cell) is None for cell in header[1:])
    labelled = _labelled(rows)
    has_header = (labelled and (len(header) < width or tables.number_in(header[0]) is None)) or len(
        rows
    ) == width + 1
    has_header = has_header or (len(rows) == width and texts == width - 1 > 0)
    body = rows[has_header:]
    has_names = width == len(body) + 1 and (
        has_header or all(tables.number_in(cells[0]) is None for _, cells in body)
    )
    if width - has_names != len(body):
        raise ModelError(
            f"has {len(body)} rows and {width} columns, so it is neither a square matrix nor a list of edges "
            "(from, to, value)."
        )
    across, down = header[-len(body) :], [cells[0] for _, cells in body]
    if (
        has_header
        and not has_names
        and not texts
        and _names(across) not in (list(range(width)), list(range(1, width + 1)))
    ):
        raise ModelError(f"has {len(rows)} rows and {width} columns, but a matrix must be square.")
    values = _numbers(body, range(has_names, width), delimiter, blank=0.0)
    if has_header and has_names and across != down:
        columns, wanted = ([validate.label_key(name) for name in names] for names in (across, down))
        if sorted(columns) != sorted(wanted):
            raise ModelError(
                f"names its rows {validate.shown(down)} but its columns {validate.shown(across)}"
            )
        values = values[:, [columns.index(name) for name in wanted]]
    return Listed(values, _names(down if has_names else across) if has_names or has_header else None)
