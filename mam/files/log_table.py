"""The two columns of a log that matter, from a table as people save it."""

import csv
import io
import itertools
import re
from typing import Any

from mam import validate
from mam.errors import ModelError
from mam.files import tables
from mam.files.log_times import looks_like_time

_TIME_NAMES = (
    r"(arrival|event|start)? ?(time ?stamp|date ?time|time|slot|t|ts|date|arrival|seconds?|tick)"
    r"( ?(number|no|s|ms|utc))?"
)
_CLASS_NAMES = r"(customer|traffic|vehicle|job)? ?(class|label|type|kind|category)( ?(label|name|id))?"


def _plain(name: object) -> str:
    return " ".join(re.sub(r"[\W_]+", " ", validate.label_key(str(name))).split())


def find_columns(
    header: list[Any], time_column: str | None, class_column: str | None
) -> tuple[list[int], int | None]:
    """The places of the time (a date and a time of day may be two) and of the class, as far as the names tell."""
    names = [*map(_plain, header)]

    def places(given: str | None, pattern: str, key: str) -> list[int]:
        if given is None:
            return [k for k, name in enumerate(names) if re.fullmatch(pattern, name)]
        if _plain(given) not in names:
            raise ModelError(
                f"is not a column: {given!r}. {validate.suggestion(given, [*map(str, header)])}", key
            )
        return [names.index(_plain(given))]

    times, classes = (
        places(time_column, _TIME_NAMES, "time_column"),
        places(class_column, _CLASS_NAMES, "class_column"),
    )
    times = [k for k in times if k not in classes]
    if sorted(names[k] for k in times) == ["date", "time"]:
        times.sort(key=names.__getitem__)
    elif len(times) > 1:
        raise ModelError(
            f'has several columns of times: {[header[k] for k in times]}. Pass time_column="NAME".'
        )
    if len(classes) > 1:
        raise ModelError(
            f'has several columns of classes: {[header[k] for k in classes]}. Pass class_column="NAME".'
        )
    others = [k for k in range(len(header)) if k not in times and k not in classes and names[k]]
    if classes and not times and len(others) == 1:
        times = others
    return times, classes[0] if classes else others[0] if times and len(others) == 1 else None


def _layout(head: list[tuple[int, list[str]]], time_column: str | None) -> tuple[int, list[str] | None]:
    """The number of rows before the data, and the header if the last of them is one."""
    first = next(
        (k for k, (_, cells) in enumerate(head) if len(cells) > 1 and any(map(looks_like_time, cells))), None
    )
    for k, (_, cells) in enumerate(head[:first]):
        names = [*map(_plain, cells)]
        named = [
            j
            for j, name in enumerate(names)
            if name == _plain(time_column) or re.fullmatch(_TIME_NAMES, name)
        ]
        below = [row[j] for _, row in head[k + 1 : k + 4] for j in named if j < len(row)]
        if named and len(cells) > 1 and (not below or any(map(looks_like_time, below))):
            return k + 1, cells
    if first is None:
        raise ModelError("has no row with a time and a class, such as: 17,straight")
    wide = [k for k in range(first) if len(head[k][1]) >= len(head[first][1])]
    if len(wide) > 1 and len(head[wide[-2]][1]) == len(head[first][1]):
        raise ModelError(
            "is not a row with a time, and a header stands above it already", f"line {head[wide[-1]][0]}"
        )
    return first, head[first - 1][1] if first - 1 in wide else None


def read_columns(
    text: str, time_column: str | None, class_column: str | None, notes: list[str]
) -> tuple[Any, Any, str]:
    """The times and the classes as pandas columns indexed by line number, and the delimiter."""
    import pandas

    delimiter = tables.delimiter_of(text)
    head = list(
        itertools.islice(tables.numbered_rows(text[: text.find("\n", 100_000) + 1 or None], delimiter), 100)
    )
    skipped, header = _layout(head, time_column)
    if skipped == len(head):
        raise ModelError("has a header but no rows")
    (line, cells), titles = head[skipped], head[: skipped - (header is not None)]
    notes += [
        f"Line {number} is taken as a title: {validate.shown(' '.join(row))}." for number, row in titles
    ]
    times, label = find_columns(header or [], time_column, class_column)
    if not times and label is None and len(header or cells) == 2 == len(cells):
        times = [int(not looks_like_time(cells[0]))]
        label = 1 - times[0]
        notes.append(
            f"Column {times[0] + 1} is taken as the time" + f", and {header} as a header" * bool(header) + "."
        )
    if not times or label is None:
        raise ModelError(
            f'has the columns {header or cells}. Pass time_column="NAME" and class_column="NAME".'
        )
    start = sum(map(len, text[:200_000].split("\n")[: line - 1])) + line - 1
    width, used = text[start : text.find("\n", start) + 1 or None].count(delimiter) + 2, len(header or cells)
    kinds: dict[int, Any] = dict.fromkeys(range(max(width, used + 1)), "category")
    for place in times:
        kinds[place] = (
            str
            if delimiter == ";" or len(times) > 1 or tables.number_in("".join(cells[place:][:1])) is None
            else None
        )
    try:
        frame = pandas.read_csv(
            io.BytesIO(text[start:].encode()), sep=delimiter, names=list(kinds), header=None, skipinitialspace=True,
            dtype={place: kind for place, kind in kinds.items() if kind}, keep_default_na=False, na_values=[""],
            skip_blank_lines=False, low_memory=False,
        )  # fmt: skip
    except (ValueError, csv.Error) as error:
        cause = re.sub(
            r"(line|row) (\d+)",
            lambda found: f"line {int(found[2]) + line - 1}",
            str(error).split("error: ")[-1],
        )
        raise ModelError(f"is not a table: {cause.strip()}") from None
    frame.index += line
    frame = _without_blanks(frame, times[0], label, notes)
    for place in range(used, len(kinds)):
        if (extra := frame[place].cat.codes >= 0).any() and "".join(frame[place][extra].unique()).strip():
            raise ModelError(
                "has more cells than there are columns. Is there a decimal comma?", f"line {extra.idxmax()}"
            )
    if any("\n" in name for name in frame[label].cat.categories):
        raise ModelError("has a quote that is not closed on its line, which joins rows")
    return (
        frame[times[0]] + " " + frame[times[1]] if len(times) > 1 else frame[times[0]],
        frame[label],
        delimiter,
    )


def _without_blanks(frame: Any, time: int, label: int, notes: list[str]) -> Any:
    def text(rows: Any) -> Any:
        return rows.astype(object).fillna("").astype(str).apply(lambda column: column.str.strip())

    doubtful = frame[label].cat.codes < 0
    if frame[time].dtype.kind not in "iuf" or label == 0:
        doubtful |= ~frame[label].isin([name for name in frame[label].cat.categories if name.strip()])
    if not doubtful.any():
        return frame
    rows = text(frame[doubtful])
    blank, remarks = (rows == "").all(axis=1), rows[0].str.startswith(("#", "```"))
    if remarks.any():
        notes.append(f"{remarks.sum():,} comment lines are skipped, the first at line {remarks.idxmax()}.")
    return frame.drop(rows.index[blank | remarks])
