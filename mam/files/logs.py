"""Logs of arrivals: one row a customer, with a time and a class."""

from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mam import limits, validate
from mam.arrays import Ints
from mam.errors import ModelError
from mam.files import log_table, log_times
from mam.files.text import decode, in_file
from mam.queues.base import Model
from mam.studies.fit.model import Fit, fit_model, is_slotted
from mam.studies.parameters import check_model


def fit(
    log: Any,
    slot: Any = None,
    *,
    like: Model | None = None,
    time_column: str | None = None,
    class_column: str | None = None,
    date_order: str | None = None,
    ties_as_listed: bool = False,
    significance: float = 0.01,
) -> Fit:
    """Estimate the arrivals and the class transitions from a CSV file, or from a pandas DataFrame.

    Times are slot numbers, or else `slot` is the length of a slot: a number (seconds, for dates) or text such as
    "10ms". The model is `global-fcfs`, or else `like` with its arrivals and classes replaced.

    `date_order` is "dmy" or "mdy", for dates that leave it open. `ties_as_listed` accepts the file's order for rows
    with the same time, where the log is not sorted.
    """
    if like is not None:
        check_model(like)
    date_order = date_order and validate.choice(date_order, "date_order", ("dmy", "mdy"))
    significance, is_file = (
        validate.probability(significance, "significance"),
        isinstance(log, str | PathLike),
    )
    notes: list[str] = []
    with in_file(log) if is_file else nullcontext():
        if is_file:
            limits.check_size("Reading the log", floats=1.5 * Path(log).stat().st_size)
            cells, labels, mark = log_table.read_columns(
                decode(Path(log).read_bytes()), time_column, class_column, notes
            )
        else:
            (cells, labels), mark = _from_frame(log, time_column, class_column), ","
        times = log_times.read_times(cells, mark, date_order)
        order, names = _classes(labels, notes)
        if (times[1:] < times[:-1]).any():
            ranks = np.argsort(times, kind="stable")
            times, order = times[ranks], order[ranks]
            tied = np.flatnonzero((times[1:] == times[:-1]) & (order[1:] != order[:-1]))
            if len(tied) and not ties_as_listed:
                first, second = cells.index[ranks[tied[0] :][:2]]
                raise ModelError(
                    f"is not sorted by time, and lines {first} and {second} have one time and different classes, so "
                    "their order is unknown. Clustering depends on it. Sort the rows as the customers came, or pass "
                    "ties_as_listed=True."
                )
            notes.append("The rows were sorted by time.")
        return fit_model(
            log_times.in_units(times, slot, is_slotted(like)), order, names, like, significance, notes
        )


def _from_frame(frame: Any, time_column: str | None, class_column: str | None) -> tuple[Any, Any]:
    if not hasattr(frame, "iloc") or frame.ndim != 2 or frame.empty:
        raise ModelError(
            f"must be a path or a pandas DataFrame with rows, got {validate.shown(frame)}", "log"
        )
    times, label = log_table.find_columns(list(frame.columns), time_column, class_column)
    if len(times) != 1 or label is None:
        raise ModelError(
            f'has the columns {list(frame.columns)}. Pass time_column="NAME" and class_column="NAME".', "log"
        )
    frame = frame.reset_index(drop=True)
    return frame.iloc[:, times[0]], frame.iloc[:, label].astype("category")


def _classes(labels: Any, notes: list[str]) -> tuple[Ints, list[str]]:
    """Each row's class, and the names in alphabetical order. Spellings that differ in case or spacing are one."""
    spellings, codes = [str(name).strip() for name in labels.cat.categories], labels.cat.codes.to_numpy()
    blank = np.array([*(not name for name in spellings), True])[codes]
    if blank.any():
        raise ModelError("has no class. Mend or remove it.", f"line {labels.index[blank.argmax()]}")
    counts = np.bincount(codes, minlength=len(spellings))
    groups: dict[str, list[int]] = {}
    for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        groups.setdefault(validate.label_key(spellings[code]), []).append(code)
    limits.CLASSES.check(len(groups), "The log has {} different classes", "Check the column of the classes")
    numbers = np.zeros(len(spellings), np.int64)
    names: list[str] = []
    for _, members in sorted(groups.items()):
        numbers[members] = len(names)
        names.append(spellings[members[0]])
        if others := sorted({spellings[code] for code in members} - {names[-1]}):
            notes.append(f"{', '.join(map(repr, others))}: counted as the class {names[-1]!r}.")
    validate.labels(names)
    return numbers[codes], names
