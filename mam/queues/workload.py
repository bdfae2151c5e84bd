"""The work at one slotted first-come-first-served server, and the delays that it causes."""

import numpy as np

from mam.arrays import Floats, padded, tail_sums
from mam.chains.filtered import Filtered
from mam.chains.level_solutions import InfiniteSolution
from mam.chains.levels import MG1Type
from mam.laws import compound
from mam.laws.base import CountLaw
from mam.solvers.blocks import LevelBlocks


class Workload:
    """The level is the work in slots at a boundary, and the phase the class of the latest arrival."""

    def __init__(self, arrivals: CountLaw, services: compound.Services, shares: Floats) -> None:
        self._shares = shares
        chances = arrivals.probabilities
        at_least = tail_sums(chances)
        # A customer is the nth of its batch with a chance proportional to that of n or more.
        places = np.append(0.0, at_least[1:] / (arrivals.mean or 1))
        self._slot, self._up_to_own = compound.batch_work(np.array([chances, places]), services)

    def chain(self) -> MG1Type:
        jumps = padded(self._slot, max(3, len(self._slot)))
        return MG1Type._of(LevelBlocks.from_rows(jumps, 1, jumps, self._shares), "discrete")

    def delays(self, solution: InfiniteSolution) -> Filtered:
        """By class: the work left after a slot, and that of the slot's arrivals up to the customer's own."""
        return Filtered(solution._sequence, self._up_to_own, solution.level(0) @ self._up_to_own)
