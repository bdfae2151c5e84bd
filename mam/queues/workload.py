"""The work at one slotted first-come-first-served server, and the delays that it causes."""

import numpy as np

from mam.arrays import Floats, padded, tail_sums
from mam.chains.filtered import Filtered
from mam.chains.level_solutions import InfiniteSolution
from mam.chains.levels import MG1Type
from mam.laws import compound
from mam.queues.facility import Customers
from mam.solvers.blocks import LevelBlocks


class Workload:
    """The level is the work in slots at a boundary. The phase is the hidden state of the latest arrival, and the
    phase of the arrivals.
    """

    def __init__(
        self, batches: tuple[Floats, Floats], services: compound.Services, customers: Customers
    ) -> None:
        arrivals, stationary = batches
        phases, size = len(stationary), len(stationary) * len(customers.stationary)
        self._start = np.kron(customers.stationary, stationary)
        # A customer is the nth of its batch with a chance proportional to that of n or more.
        places = tail_sums(arrivals.sum(axis=2))
        places[0] = 0.0
        places /= places.sum(axis=0) @ stationary or 1
        weights = np.vstack([arrivals.reshape(len(arrivals), -1).T, places.T])
        series = compound.batch_work(np.ascontiguousarray(weights), services)
        slot = compound.stacked(series[:-phases])
        slot = slot.reshape(*slot.shape[:3], phases, phases).transpose(0, 1, 3, 2, 4)
        self._slot = slot.reshape(-1, size, size)
        self._up_to_own = (compound.stacked(series[-phases:]).swapaxes(2, 3) @ customers.labels).reshape(
            -1, size, customers.labels.shape[1]
        )

    def chain(self) -> MG1Type:
        jumps = padded(self._slot, max(3, len(self._slot)))
        return MG1Type._of(LevelBlocks.from_rows(jumps, 1, jumps, self._start), "discrete")

    def delays(self, solution: InfiniteSolution) -> Filtered:
        """By class: the work left after a slot, and that of the slot's arrivals up to the customer's own."""
        return Filtered(solution._sequence, self._up_to_own, solution.level(0) @ self._up_to_own)
