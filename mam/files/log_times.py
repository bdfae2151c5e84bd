"""The times of a log: numbers, times of day or dates, in one spelling throughout."""

import math
import re
import warnings
from datetime import timedelta
from typing import Any

import numpy as np

from mam import validate
from mam.arrays import EPSILON, Floats
from mam.errors import ModelError
from mam.files import tables

_CLOCK = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = rf"(?i)\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}|\d{{8}}T\d|\d[ -.]*{_MONTH}[ -.,]*\d|{_MONTH}[ .]+\d+\w*,? +\d"
_ZONE = r"\d:\d\d\S*\s*(?:Z|UTC|GMT|[+-]\d\d:?\d\d|[+-]\d\d)$"


def looks_like_time(cell: str) -> bool:
    number = tables.number_in(cell)
    return (
        math.isfinite(number)
        if number is not None
        else bool(re.match(_CLOCK, cell) or re.search(_DATE, cell))
    )


def read_times(cells: Any, delimiter: str, date_order: str | None) -> Any:
    """Numbers, or a timedelta64 array from the first midnight. The index of the pandas `cells` holds line numbers."""
    import pandas

    if cells.dtype.kind in "iuf":
        values = cells
    elif cells.dtype.kind in "Mm":
        values = cells if cells.dtype.kind == "m" else _from_midnight(cells)
    else:
        first = str(cells.iloc[0]).strip()
        if tables.number_in(first) is not None:
            values = _numbers(cells.astype(str).str.strip(), delimiter)
        elif re.fullmatch(_CLOCK + r"( ?[AaPp][Mm])?", first):
            values = _times_of_day(cells.astype(str).str.strip())
        else:
            values = _from_midnight(_dates(cells.astype(str), date_order))
    bad = pandas.isna(values) if values.dtype.kind == "m" else ~np.isfinite(values)
    if bad.any():
        line = bad.idxmax()
        problem = (
            "has no time"
            if pandas.isna(cells[line])
            else f"has {validate.shown(cells[line])} where a time must be"
        )
        raise ModelError(f"{problem}. Mend or remove it.", f"line {line}")
    return values.to_numpy("m8[ns]") if values.dtype.kind == "m" else values.to_numpy()


def _numbers(cells: Any, delimiter: str) -> Any:
    import pandas

    marked = cells[cells.str.contains("[.,]")]
    tables.check_decimal_marks(marked.tolist(), delimiter)
    if len(marked) and marked.str.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}").all() and len(marked) < len(cells):
        raise ModelError(
            f"has {marked.iloc[0]}, where the mark may stand between thousands. Save the times with no such mark.",
            f"line {marked.index[0]}",
        )
    return pandas.to_numeric(cells.str.replace(",", "."), errors="coerce")


def _times_of_day(cells: Any) -> Any:
    values = _from_midnight(_dates("2000-01-01 " + cells, None))
    jumps = values.diff().abs() > timedelta(hours=12)
    if jumps.any():
        raise ModelError(
            "may be past midnight, which a time of day does not tell. Add the dates.",
            f"line {jumps.idxmax()}",
        )
    return values


def _from_midnight(dates: Any) -> Any:
    return dates - dates.min().floor("D") if dates.notna().any() else dates - dates


def _dates(cells: Any, date_order: str | None) -> Any:
    import pandas
    from pandas.tseries.api import guess_datetime_format

    def parsed(text: Any, spelling: str, day_first: bool = False) -> Any:
        return pandas.to_datetime(
            text, format=spelling, dayfirst=day_first, utc=True, errors="coerce", cache=False
        )

    some = cells.iloc[:: max(1, len(cells) // 1000)].str.strip()
    if some.str.contains(_ZONE).nunique() > 1:
        raise ModelError("has times with a time zone and times without. Give all a zone, or none.")
    if re.match(r"\d{4}-", some.iloc[0]) and (dates := parsed(cells, "ISO8601")).notna().all():
        return dates
    cells = cells.str.strip().str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    orders = [False, True] if re.match(r"\d{1,2}[-/.]\d{1,2}[-/.]", cells.iloc[0]) else [False]
    if len(orders) > 1 and (date_order or re.match(r"\d+\.", cells.iloc[0])):
        orders = [date_order != "mdy"]
    readings = []
    for day_first in orders:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dates = parsed(cells, guess_datetime_format(cells.iloc[0], day_first) or "mixed", day_first)
            left = dates.isna() & cells.map(looks_like_time)
            if left.any():
                dates = dates.where(~left, parsed(cells[left], "mixed", day_first))
        if re.match(
            r"\d{1,2}[-/.]\d{1,2}[-/.]", cells.iloc[0]
        ):  # pandas swaps day and month where it has to.
            leading = pandas.to_numeric(cells.str.extract(r"^(\d+)")[0], errors="coerce")
            wall = parsed(cells.str.extract(r"^(\d+[-/.]\d+[-/.]\d+)")[0], "mixed", day_first).dt
            dates = dates.where(leading == (wall.day if day_first else wall.month))
        readings.append(dates)
    whole = [dates for dates in readings if dates.notna().all()]
    if len(whole) > 1 and not _from_midnight(whole[0]).equals(_from_midnight(whole[1])):
        raise ModelError(
            f"has dates such as {cells.iloc[0]!r}, with the day or the month first. "
            'Pass date_order="dmy" or date_order="mdy".'
        )
    return max(readings, key=lambda dates: int(dates.notna().sum()))


def in_units(times: Any, slot: Any, slotted: bool) -> Floats:
    """Slot numbers, or for a queue in continuous time the times in units of `slot`, by default seconds."""
    import pandas

    dated = times.dtype.kind == "m"
    if slot is None:
        if slotted and (dated or (times != np.floor(times)).any()):
            example = 'slot="10ms"' if dated else "slot=0.01, in the unit of the times"
            raise ModelError(
                f"has times, not slot numbers, so the length of a slot is needed, as in {example}"
            )
        slot = 1
    if isinstance(slot, timedelta) or (isinstance(slot, str) and tables.number_in(slot) is None):
        try:
            slot = pandas.Timedelta(slot) / pandas.Timedelta("1s")
        except ValueError:
            raise ModelError(
                f"must be a number, or a duration such as 10ms or 2min, got {slot!r}", "slot"
            ) from None
    length = validate.positive(tables.number_in(slot) if isinstance(slot, str) else slot, "slot")
    if dated:
        times, length = times.view(np.int64), validate.positive(round(length * 1e9), "slot, in nanoseconds")
    if slotted and times.dtype.kind in "iu" and length.is_integer() and length < 2**62:
        return times // int(length)
    # 0.3 / 0.1 is just below 3.
    return (
        np.floor(times / length * (1 + 4 * EPSILON * np.sign(times)))
        if slotted
        else (times - times[0]) / length
    )
