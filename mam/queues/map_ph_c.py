"""Identical servers behind one queue: M/M/c, the Erlang formulas, PH/PH/c and MAP/PH/c."""

from dataclasses import dataclass

from mam import limits, validate
from mam.laws.base import Law
from mam.laws.phase_forms import time_phases
from mam.queues.continuous import ContinuousQueue, ContinuousResult, phase_type_law
from mam.queues.facility import ONE_CLASS, Facility, dedicated
from mam.queues.pools import ways


@dataclass(frozen=True, kw_only=True)
class MapPhC(ContinuousQueue):
    """`servers` identical servers with phase-type `service`, first come, first served.

    `arrival_rate` alone means Poisson arrivals. `arrivals` is a MAP or a phase-type law of the gaps; with
    `arrival_rate` beside it, it is scaled to that rate. `capacity` counts those in service.
    """

    service: Law
    servers: int = 1
    name = "map-ph-c"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            service=phase_type_law(self.service, "service"),
            servers=validate.integer(self.servers, "servers", 1),
        )

    @property
    def max_arrival_rate(self) -> float:
        return self.servers / self.service.mean

    def _facility(self, capacity: int | None) -> Facility:
        service = time_phases(self.service)
        phases = min(
            ways(min(self.servers, capacity or self.servers), len(service)) * len(self._stream), 1e300
        )
        limits.PHASES.check(phases, "A level has {} phases", "Use fewer servers or phases")
        return dedicated(ONE_CLASS, [service], [self.servers], capacity, slotted=False)

    def solve(self) -> "MapPhCResult":
        solution = self._solved()
        return MapPhCResult(self, solution.diagnostics, solution)


@dataclass(frozen=True, eq=False, repr=False)
class MapPhCResult(ContinuousResult):
    model: MapPhC

    _figures = (*ContinuousResult._figures, "utilisation")

    @property
    def utilisation(self) -> float:
        """The share of time in which a server works."""
        return float(self._numbers[0].sum() / self.model.servers)
