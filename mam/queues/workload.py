"""The work at one slotted first-come-first-served server, and the delays that it causes."""

from collections.abc import Sequence

import numpy as np

from mam import limits
from mam.arrays import Floats, padded, product, tail_sums
from mam.chains.filtered import Filtered
from mam.chains.level_solutions import InfiniteSolution
from mam.chains.levels import MG1Type
from mam.kernels.jit import NEGLIGIBLE
from mam.laws import compound
from mam.laws.base import CountLaw
from mam.solvers.blocks import LevelBlocks

Services = Sequence[tuple[CountLaw, Floats]]
"""Each law of work, with the part of the class transition matrix on which a customer brings that work."""


class Workload:
    """The level is the work in slots at a boundary, and the phase the class of the latest arrival."""

    def __init__(self, arrivals: CountLaw, services: Services, shares: Floats) -> None:
        self._shares = shares
        chances = arrivals.probabilities
        at_least = tail_sums(chances)
        power = np.eye(len(shares))[None]
        self._slot, self._up_to_own = chances[0] * power, 0 * power
        for count in range(1, len(chances)):
            power = _one_more(power, services, NEGLIGIBLE / at_least[count])
            self._slot = compound.added(self._slot, chances[count] * power)
            self._up_to_own = compound.added(self._up_to_own, at_least[count] / arrivals.mean * power)
            limits.check_size("The distribution of work", in_loops=4.0 * power.size * len(chances))

    def chain(self) -> MG1Type:
        slot = compound.trimmed(self._slot)
        jumps = padded(slot, max(3, len(slot)))
        return MG1Type._of(LevelBlocks.from_rows(jumps, 1, jumps, self._shares), "discrete")

    def delays(self, solution: InfiniteSolution) -> Filtered:
        """By class: the work left after a slot, and that of the slot's arrivals up to the customer's own."""
        return Filtered(solution._sequence, self._up_to_own, solution.level(0) @ self._up_to_own)


def _one_more(power: Floats, services: Services, floor: float) -> Floats:
    """From the work of n consecutive customers, by class before and class of the last, to that of n + 1."""
    size = power.shape[1]
    result = np.zeros((1, size, size))
    for law, transition in services:
        classes = transition.any(axis=0)
        later = compound.delayed(product(power, transition[:, classes]).reshape(len(power), -1), law, floor)
        result = padded(result, max(len(result), len(later)))
        result[: len(later), :, classes] += later.reshape(len(later), size, -1)
    return compound.trimmed(result, floor)
