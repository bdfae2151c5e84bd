"""The servers of a first-come-first-served queue, as a machine that admits the customer at the head or does not.

Every generalised queue is such a facility behind an arrival process: see `slotted_line` and `continuous_line`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from mam import limits
from mam.arrays import Floats, Ints
from mam.chains.level_solutions import LevelSolution
from mam.kernels import ramaswami
from mam.laws.phase_forms import Phases
from mam.lazy import lazy
from mam.queues.pools import Pool, ways


@dataclass(frozen=True, eq=False)
class Customers:
    """The hidden chain of consecutive customers. `labels[state, class]` is 1 for the class that a state shows."""

    transition: Floats
    stationary: Floats
    labels: Floats


ONE_CLASS = Customers(np.ones((1, 1)), np.ones(1), np.ones((1, 1)))


@dataclass(frozen=True, eq=False)
class Facility:
    """Operators are SciPy sparse arrays between states. Other arrays have one row a state."""

    customers: Customers
    servers: int
    """The most customers in service."""
    start: Floats
    serving: Floats
    """[state, class]: the number in service."""
    upcoming: Any
    """[state, hidden state]: the law of the next customer to be admitted."""
    admit: Any
    """That customer enters service. The row is empty where it cannot."""
    work: Any
    """In slotted time, one slot. In continuous time, the rates of all moves: of phase, and out of service."""
    own_start: Any
    """[state, own phase]: how the service of the admitted customer starts."""
    own: Phases
    """The phases of all kinds of service, side by side."""
    own_labels: Floats

    @lazy
    def busy(self) -> Ints:
        return self.serving.sum(axis=1).astype(np.int64)

    @lazy
    def blocked(self) -> Any:
        return np.diff(self.admit.indptr) == 0

    def pruned(self, capacity: int | None) -> "Facility":
        """Without the states that are out of reach."""
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        servers = min(self.servers, capacity or self.servers)
        admit = sparse.csr_array(sparse.diags_array(1.0 * (self.busy < servers)) @ self.admit)
        admit.eliminate_zeros()
        links = sparse.csr_matrix(admit + self.work)
        links = sparse.csr_matrix(
            (links.data, links.indices.astype(np.int32), links.indptr.astype(np.int32)), links.shape
        )
        kept = np.flatnonzero(
            dijkstra(links, indices=self.start.nonzero()[0], unweighted=True, min_only=True) < np.inf
        )
        return Facility(
            self.customers,
            servers,
            self.start[kept],
            self.serving[kept],
            self.upcoming[kept],
            admit[kept][:, kept],
            self.work[kept][:, kept],
            self.own_start[kept],
            self.own,
            self.own_labels,
        )

    def shares(self, states: Ints, admissions: Floats) -> Floats:
        """Of the classes, from the rates of admission in some states, where classes never switch."""
        return admissions @ self.upcoming[states] @ self.customers.labels / admissions.sum()

    def mean_numbers(
        self, solution: LevelSolution, levels: Ints, states: Ints, phases: int
    ) -> tuple[Floats, Floats]:
        """By class, the mean numbers in service and waiting.

        `levels` and `states` list the solution's boundary and one repeating level, each with so many `phases`.
        """
        from scipy.sparse import csr_array

        transition, lead = self.customers.transition, len(solution._sizes)
        masses = solution._pooled().reshape(-1, phases).sum(axis=1)
        waiting, upcoming = np.maximum(levels - self.busy[states], 0), self.upcoming[states]
        # The kth in line is k - 1 steps of the hidden chain from the head.
        by_count = (csr_array((masses, (waiting, np.arange(len(masses))))) @ upcoming).toarray()
        hidden = ramaswami.horner(by_count[::-1].cumsum(axis=0)[-2::-1].copy(), transition) * (
            len(by_count) > 1
        )
        behind, ahead = upcoming[levels == lead].toarray(), waiting[levels == lead]
        for step in range(ahead.max()):
            behind[ahead > step] = behind[ahead > step] @ transition
        hidden += solution._repeating_steps_through(
            behind.repeat(phases, 0), transition, self.customers.stationary
        )
        return masses @ self.serving[states], hidden @ self.customers.labels


def _side_by_side(services: Sequence[Phases]) -> Phases:
    from scipy.linalg import block_diag

    limits.PHASES.check(sum(map(len, services)), "The services have {} phases")
    return Phases(
        np.concatenate([service.initial for service in services]),
        block_diag(*(service.moves for service in services)),
        np.concatenate([service.exits for service in services]),
    )


def dedicated(
    customers: Customers,
    services: Sequence[Phases],
    servers: Sequence[int],
    capacity: int | None,
    slotted: bool,
) -> Facility:
    """Each class has its own servers. A state is that of each pool, and the hidden state of the next customer."""
    from scipy import sparse

    counts = [min(count, capacity or count) for count in servers]
    hidden = len(customers.transition)
    size = hidden * math.prod(
        ways(count, len(service) + 1) for count, service in zip(counts, services, strict=True)
    )
    limits.SERVER_STATES.check(
        min(size, 1e300), "The servers have {} states", "Use fewer servers, phases or classes"
    )
    pools = [*map(Pool, services, counts)]

    def kron(parts: Sequence[Any]) -> Any:
        return sparse.csr_array(reduce(lambda left, right: sparse.kron(left, right, format="csr"), parts))

    def in_pool(k: int, operator: Any, after: Floats) -> Any:
        others = [sparse.eye_array(pool.size) for pool in pools]
        return kron([*others[:k], operator, *others[k + 1 :], sparse.csr_array(after)])

    admit = sum(
        in_pool(k, pool.start(), customers.labels[:, [k]] * customers.transition)
        for k, pool in enumerate(pools)
    )
    if slotted:
        slots = [pool.slot() for pool in pools]
        limits.check_size(
            "The moves of the servers", floats=4.0 * hidden * math.prod(slot.nnz for slot in slots)
        )
        work = kron([*slots, sparse.eye_array(hidden)])
    else:
        work = sum(in_pool(k, pool.within() + pool.finish(), np.eye(hidden)) for k, pool in enumerate(pools))
    *places, head = np.unravel_index(np.arange(int(size)), [*(pool.size for pool in pools), hidden])
    own, own_labels = _side_by_side(services), np.eye(len(pools)).repeat([*map(len, services)], axis=0)
    upcoming = sparse.eye_array(hidden, format="csr")[head]
    return Facility(
        customers,
        sum(counts),
        np.pad(customers.stationary, (0, int(size) - hidden)),
        np.column_stack([pool.busy[place] for pool, place in zip(pools, places, strict=True)]),
        upcoming,
        admit,
        work,
        upcoming @ sparse.csr_array(customers.labels @ own_labels.T * own.initial),
        own,
        own_labels,
    ).pruned(capacity)


def with_changeovers(customers: Customers, service: Callable[[int, int], Phases]) -> Facility:
    """One server in continuous time, whose `service` depends on the class before and on the customer's own.

    A state is the hidden state of the customer admitted last, and the phase of its service if that goes on.
    """
    from scipy import sparse

    hidden, classes = len(customers.transition), customers.labels.argmax(axis=1)
    befores, owns = customers.transition.nonzero()
    laws = [service(classes[before], classes[own]) for before, own in zip(befores, owns, strict=True)]
    kinds = list(dict.fromkeys(zip(owns.tolist(), laws, strict=True)))
    own = _side_by_side([law for _, law in kinds])
    lengths = [len(law) for _, law in kinds]
    firsts = dict(zip(kinds, np.cumsum([0, *lengths]).tolist(), strict=False))
    last = np.concatenate([np.arange(hidden), np.repeat([state for state, _ in kinds], lengths)])
    admit, work = np.zeros((2, len(last), len(last)))
    for before, state, law in zip(befores, owns.tolist(), laws, strict=True):
        admit[before, hidden + firsts[state, law] :][: len(law)] = (
            customers.transition[before, state] * law.initial
        )
    work[hidden:, hidden:], work[np.arange(hidden, len(last)), last[hidden:]] = own.moves, own.exits
    serving = customers.labels[last] * (np.arange(len(last)) >= hidden)[:, None]
    return Facility(
        customers,
        1,
        np.pad(customers.stationary, (0, len(own))),
        serving,
        sparse.csr_array(customers.transition[last]),
        sparse.csr_array(admit),
        sparse.csr_array(work),
        sparse.csr_array(admit[:, hidden:]),
        own,
        serving[hidden:],
    ).pruned(None)
