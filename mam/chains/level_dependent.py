"""QBDs whose blocks differ from level to level."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mam import limits, validate
from mam.chains import rows
from mam.chains.finite import Chain
from mam.chains.level_input import Level, read_levels
from mam.chains.level_solutions import FiniteSolution, Layout
from mam.display import Printable
from mam.errors import ConvergenceError, ModelError
from mam.progress import Progress


class LevelDependentQBD(Printable):
    """`blocks` gives (down, local, up) for each level: as a list for a finite chain, or as a function of the level.

    Levels may differ in size. Level 0 has None for `down`, and the last level of a list None for `up`. A function
    may end at `top`, where its `up` is ignored. With no top, `solve` cuts the chain where the rest is negligible.
    """

    def __init__(
        self,
        blocks: Callable[[int], Any] | Sequence[Any],
        top: int | None = None,
        time: rows.Time | None = None,
    ) -> None:
        if not callable(blocks):
            if top is not None or not isinstance(blocks, list | tuple) or not blocks:
                raise ModelError(
                    "must be a function of the level, or a list of levels with no top beside it", "blocks"
                )
            top, blocks = len(blocks) - 1, blocks.__getitem__
        self._given, self._top, self._stated = blocks, validate.bound(top, "top", 0), time
        self._known, self._time = self._read([], 8 if self._top is None else self._top, None)

    @property
    def time(self) -> rows.Time:
        return self._time

    def _read(self, known: list[Level], top: int, kind: rows.Time | None) -> tuple[list[Level], rows.Time]:
        """The levels up to `top`."""
        limits.LEVELS.check(top, "The chain has {} levels")
        return read_levels(self._given, known, top, self._stated, kind, "blocks", last=top == self._top)

    def solve(self, tol: float = 1e-12) -> FiniteSolution:
        """With no top, the cut is doubled until that changes the distribution by at most `tol` in L1."""
        tol = validate.positive(tol, "tol")
        levels, solution = self._known, _solved(self._known)
        if self._top is not None:
            return solution
        with Progress("doubling the levels") as progress:
            for doublings in range(1, 64):
                if 2 * len(levels) > limits.LEVELS.value:
                    break
                levels, previous = self._read(levels, 2 * len(levels), self._time)[0], solution.pi
                solution = _solved(levels)
                # The rounding of the kept part does not count: the mass past the old cut shows what it cost.
                moved = 2 * solution.pi[len(previous) :].sum()
                changed = abs(solution.pi[: len(previous)] - previous).sum()
                found = solution.diagnostics
                if moved <= tol and changed <= tol + found.error_estimate:
                    method = f"{found.method}, cut at level {len(levels) - 1:,}"
                    solution._diagnostics = replace(
                        found,
                        method=method,
                        iterations=doublings,
                        error_estimate=found.error_estimate + moved,
                    )
                    return solution
                progress.show(f"{len(levels):,} levels, change {moved:.0e}")
        raise ConvergenceError(
            f"Doubling the chain to {len(levels):,} levels still moves {moved / 2:.2g} of its mass up, so it is "
            f"likely unstable. If not, raise tol, or set {limits.LEVELS.variable} to a higher limit."
        )

    def __repr__(self) -> str:
        extent = "with no top" if self._top is None else f"on levels 0 to {self._top:,}"
        return f"<LevelDependentQBD {extent} in {self._time} time>"


def _solved(levels: list[Level]) -> FiniteSolution:
    from scipy import sparse

    sizes = [len(level.local) for level in levels]
    starts, parts = np.cumsum([0, *sizes]), []
    for n, level in enumerate(levels):
        for target, block in enumerate(level, n - 1):
            # At a cut, a rise stays in the top level if its phase is there: else a phase could become a trap.
            if block is not None and (target < len(levels) or block.shape[1] == sizes[n]):
                sources, targets = block.nonzero()
                parts.append(
                    (
                        block[sources, targets],
                        starts[n] + sources,
                        starts[min(target, len(levels) - 1)] + targets,
                    )
                )
    values, sources, targets = map(np.concatenate, zip(*parts, strict=True))
    found = Chain._of_rates(sparse.csr_array((values, (sources, targets)), shape=(starts[-1],) * 2)).solve(
        "direct"
    )
    return FiniteSolution(Layout(tuple(sizes)), found._pi, sizes[-1], found.diagnostics)
