"""Tables as spreadsheets and people save them, and as we write them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from mam.errors import ModelError

_DELIMITERS = "\t;,|"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def delimiter_of(text: str) -> str:
    """The mark between cells: the first of tab, semicolon, comma and bar that most lines have, or a space."""
    if stated := re.match(r"sep=(.)\n", text):
        return stated[1]
    lines = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in text[:65536].split("\n")[:200]]
    lines = [line for line in lines if line and not line.startswith("#")]
    return next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)), " ")


def numbered_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and its trimmed cells. Blank lines, comments and empty cells at the end are left out."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if (
                cells
                and not cells[0].startswith(("#", "```"))
                and not (reader.line_num == 1 and cells[0].startswith("sep="))
            ):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ModelError(f"is not a table: {error}", f"line {reader.line_num}") from None


def number_in(cell: str) -> float | None:
    """The number in a cell, which may have a decimal comma, a percent sign or be a fraction. Else None."""
    try:
        return float(cell)
    except ValueError:
        text = cell.replace("\u2212", "-").replace(",", ".")
    try:
        if text.endswith("%"):
            return float(text[:-1]) / 100
        return float(Fraction(text.replace(" ", ""))) if "/" in text else float(text)
    except (ValueError, ArithmeticError):
        return None


def check_decimal_marks(cells: Sequence[str], delimiter: str) -> None:
    """Refuse numbers such as 1,234 where the mark could be between thousands as well."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    if not marked[","]:
        return
    if marked["."]:
        raise ModelError(
            f"has numbers with a point ({marked['.'][0]}) and with a comma ({marked[','][0]}). "
            "Save it with one decimal mark, and none between thousands."
        )
    if delimiter != ";" and all(map(_THOUSANDS.fullmatch, marked[","])):
        raise ModelError(
            f"has {marked[','][0]}, where the comma may or may not mark decimals. Save it with points."
        )


def as_text(cell: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(map(as_text, row) for row in rows)
    return text.getvalue()
