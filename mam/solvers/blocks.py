"""The one form in which solvers take a level-structured chain."""

from dataclasses import dataclass

import numpy as np

from mam.arrays import Floats, padded


@dataclass(frozen=True, eq=False)
class LevelBlocks:
    """A boundary of b states, and above it repeating levels of m phases that fall by at most `reach` levels.

    Entries are probabilities or rates. Those from a state to itself are non-negative and have no effect.
    """

    jumps: Floats
    """(at least reach + 2, m, m): `jumps[reach + k]` moves k levels."""
    inner: Floats
    """(b, b): within the boundary."""
    leave: Floats
    """(at least 1, b, m): from the boundary to the first, second, ... repeating level."""
    enter: Floats
    """(reach, m, b): from the first, second, ... repeating level to the boundary."""
    sizes: tuple[int, ...]
    """The number of states in each level of the boundary."""
    start: Floats | None = None
    """A distribution over the boundary. It weighs the closed classes, if there are several."""

    @property
    def reach(self) -> int:
        return len(self.enter)

    @property
    def phases(self) -> int:
        return int(self.jumps.shape[1])

    @classmethod
    def from_rows(cls, jumps: Floats, reach: int, rows: Floats, start: Floats | None = None) -> "LevelBlocks":
        """Blocks for at least `reach` boundary levels of m phases each, entered by the repeating falls.

        `rows[target level, level * m + phase, target phase]` are the flows out of the boundary, and `start` is
        a distribution over the phases of level 0.
        """
        targets, states, size = rows.shape
        levels = states // size
        by_target = rows if targets > levels else padded(rows, levels + 1)
        enter = np.zeros((reach, size, levels, size))
        for level in range(reach):
            enter[level, :, levels - reach + level :] = jumps[: reach - level].transpose(1, 0, 2)
        return cls(
            jumps,
            np.ascontiguousarray(by_target[:levels].transpose(1, 0, 2)).reshape(states, states),
            by_target[levels:],
            enter.reshape(reach, size, states),
            (size,) * levels,
            None if start is None else padded(start, states),
        )
