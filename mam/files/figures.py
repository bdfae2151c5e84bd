"""Plots as files, drawn with no display."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from mam.errors import ModelError
from mam.files import output
from mam.files.text import FilePath

_FORMATS = ("png", "svg", "pdf")


def _format(path: FilePath) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise ModelError("must end in .png, .svg or .pdf", file=str(path))
    return kind


def check_target(path: FilePath | None, inputs: Iterable[FilePath]) -> None:
    if path is not None:
        _format(path)
        output.check_target(path, inputs)


def save(path: FilePath, panels: Sequence[Callable[..., Any]]) -> None:
    """Each of the `panels` draws on the axes that it gets as `ax`."""
    from matplotlib.figure import Figure

    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(1.2 + 4.8 * across, 4 * down), layout="constrained")
    for k, draw in enumerate(panels):
        draw(ax=figure.add_subplot(down, across, k + 1))
    with output.replacing(path) as file:
        figure.savefig(file, format=_format(path), dpi=110)
