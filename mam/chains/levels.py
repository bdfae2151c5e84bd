"""Chains whose states are a level and a phase, with transitions that repeat from level to level."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mam import limits, validate
from mam.arrays import Floats, read_only, tail_sums
from mam.chains import rows
from mam.chains.level_input import read_blocks
from mam.chains.level_solutions import FiniteSolution, InfiniteSolution, QBDSolution
from mam.display import Printable
from mam.solvers.blocks import LevelBlocks
from mam.solvers.finite import solve_finite
from mam.solvers.infinite import solve_infinite


class _LevelChain(Printable):
    _blocks: LevelBlocks
    _time: rows.Time

    @classmethod
    def _of(cls, blocks: LevelBlocks, time: rows.Time) -> Self:
        """A chain from blocks that need no check."""
        chain = object.__new__(cls)
        chain._blocks, chain._time = blocks, time
        return chain

    @property
    def time(self) -> rows.Time:
        return self._time

    @property
    def phases(self) -> int:
        """The number of phases of a repeating level."""
        return self._blocks.phases

    @property
    def local(self) -> Floats:
        jumps, reach = self._blocks.jumps, self._blocks.reach
        elsewhere = np.delete(jumps, reach, axis=0).sum(axis=(0, 2))
        return read_only(rows.with_diagonal(jumps[reach], elsewhere, self._time))

    def truncate(self, top: int) -> "FiniteLevels":
        """The finite chain in which a jump past level `top` ends at `top`, in the phase that it aimed for."""
        return FiniteLevels(self, top)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {self.phases} phases in {self._time} time>"


class QBD(_LevelChain):
    """A quasi-birth-death process: the level moves by at most one.

    `down`, `local` and `up` are m x m. Level 0 has m0 phases: `local0` (m0 x m0) stays in it, `up0` (m0 x m)
    leaves it, and `down1` (m x m0) returns to it from level 1. By default `up0` is `up`, `down1` is `down`,
    and `local0` is `local + down`. Rows sum to 1 in discrete time and to 0 in continuous time; with
    `time="continuous"` the diagonals may be left at 0.
    """

    def __init__(
        self,
        *,
        down: ArrayLike,
        local: ArrayLike,
        up: ArrayLike,
        local0: ArrayLike | None = None,
        up0: ArrayLike | None = None,
        down1: ArrayLike | None = None,
        time: rows.Time | None = None,
    ) -> None:
        self._blocks, self._time = read_blocks(down, local, up, local0, up0, down1, None, time, stacks=False)

    @property
    def down(self) -> Floats:
        return read_only(self._blocks.jumps[0, ...])

    @property
    def up(self) -> Floats:
        return read_only(self._blocks.jumps[2, ...])

    def solve(self) -> QBDSolution:
        """The steady state, by logarithmic reduction."""
        return QBDSolution(solve_infinite(self._blocks), self._blocks.sizes)


class MG1Type(_LevelChain):
    """A chain of M/G/1 type: the level may jump up by any amount.

    The blocks are those of `QBD`, but `up` and `up0` are lists: the blocks that go up 1, 2, ... levels.

    `down` may be such a list too. Then, or when several low levels differ, give `boundary` in place of
    `local0`, `up0` and `down1`: `boundary[n][k]` is the m x m block from level n to level k. Where no
    boundary is given, a fall past level 0 ends there.
    """

    def __init__(
        self,
        *,
        down: ArrayLike,
        local: ArrayLike,
        up: ArrayLike,
        local0: ArrayLike | None = None,
        up0: ArrayLike | None = None,
        down1: ArrayLike | None = None,
        boundary: Any = None,
        time: rows.Time | None = None,
    ) -> None:
        self._blocks, self._time = read_blocks(
            down, local, up, local0, up0, down1, boundary, time, stacks=True
        )

    @property
    def down(self) -> Floats:
        """The blocks that go down 1, 2, ... levels."""
        return read_only(self._blocks.jumps[: self._blocks.reach][::-1])

    @property
    def up(self) -> Floats:
        """The blocks that go up 1, 2, ... levels."""
        return read_only(self._blocks.jumps[self._blocks.reach + 1 :])

    def solve(self) -> InfiniteSolution:
        """The steady state, by cyclic reduction and Ramaswami's recursion."""
        return InfiniteSolution(solve_infinite(self._blocks), self._blocks.sizes)


class FiniteLevels(Printable):
    """A `QBD` or an `MG1Type` chain cut off at a top level. It solves at any load."""

    def __init__(self, chain: _LevelChain, top: int) -> None:
        self._blocks, self._time = chain._blocks, chain.time
        self._levels = validate.integer(top, "top", len(self._blocks.sizes)) + 1 - len(self._blocks.sizes)

    @property
    def time(self) -> rows.Time:
        return self._time

    @property
    def top(self) -> int:
        return len(self._blocks.sizes) + self._levels - 1

    @property
    def matrix(self) -> Any:
        """The whole transition matrix or generator, level after level, as a SciPy sparse array."""
        from scipy import sparse

        blocks, levels, reach = self._blocks, self._levels, self._blocks.reach
        limits.check_size("The matrix", floats=6.0 * levels * blocks.jumps[: levels + reach].size)

        def row(lead: Floats, first: int, onward: Floats) -> Any:
            """`lead` into the boundary, then `onward` into the repeating levels from `first` on."""
            if len(onward) > levels - first:
                onward = np.concatenate(
                    [onward[: levels - first - 1], tail_sums(onward[levels - first - 1 :])[:1]]
                )
            flat = sparse.coo_array(np.hstack([lead, *onward]))
            columns = np.where(flat.col < lead.shape[1], flat.col, flat.col + first * blocks.phases)
            return sparse.coo_array(
                (flat.data, (flat.row, columns)), shape=(len(lead), lead.shape[1] + levels * blocks.phases)
            )

        parts = [row(blocks.inner, 0, blocks.leave)]
        for level in range(levels):
            lead = blocks.enter[level] if level < reach else 0 * blocks.enter[0]
            parts.append(row(lead, max(0, level - reach), blocks.jumps[max(0, reach - level) :]))
        flows = sparse.vstack(parts).tocsr()
        if self._time == "discrete":
            return flows
        flows = flows - sparse.diags_array(flows.diagonal())
        return flows - sparse.diags_array(flows.sum(axis=1))

    def solve(self) -> FiniteSolution:
        """The steady state, in time and memory that are linear in the number of levels."""
        pi, diagnostics = solve_finite(self._blocks, self._levels)
        return FiniteSolution(pi, self._blocks.sizes, self._blocks.phases, diagnostics)

    def __repr__(self) -> str:
        return f"<FiniteLevels 0 to {self.top:,} with {self._blocks.phases} phases in {self._time} time>"
