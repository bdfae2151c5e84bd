"""Plain-text tables, and their notebook form."""

import html
from collections.abc import Sequence
from typing import Any


def figure(value: float) -> str:
    """Six significant digits, but whole numbers in full."""
    return f"{value:.0f}" if abs(value) < 1e15 and value == int(value) else f"{value:.6g}"


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Align rows of cells: the first column to the left, the others to the right."""
    widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def literal(label: str) -> str:
    """A label that Matplotlib shows as it is: with no mathtext, and also if it starts with an underscore."""
    return " " * label.startswith("_") + label.replace("$", r"\$")


class Printable:
    """Shows its `str` in a notebook."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def axes(ax: Any) -> Any:
    """The given Matplotlib axes, or else new ones."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
