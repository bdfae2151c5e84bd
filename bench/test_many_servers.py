import math

import numpy as np
import phph
import pytest

import mam

GAPS = mam.PhaseType.match(1, 0.5)


def service(phases, mean):
    """Coxian: after each phase a tenth of the services end."""
    generator = 0.9 * np.eye(phases, k=1) - np.eye(phases)
    return mam.PhaseType(
        np.eye(phases)[0], generator * mam.PhaseType(np.eye(phases)[0], generator).mean / mean
    )


def solved(law, servers):
    result = mam.MapPhC(arrivals=GAPS, service=law, servers=servers).solve()
    return result.mean_wait, result.waiting_probability


@pytest.mark.parametrize(("servers", "phases"), [(2, 2), (4, 3), (9, 3), (11, 3)])
def test_beside_phph(race, note, servers, phases):
    law = service(phases, 0.8 * servers)
    parts = [np.array(part) for one in (GAPS, law) for part in (one.initial, one.generator)]
    answers = []

    def theirs():
        model = phph.model(*parts, servers)
        answers.append((model.meanWaitingTime(), model.probWait()))

    times = race({"mam": lambda: solved(law, servers), "phph": theirs}, 3)
    gap = abs(np.ravel(answers[0]) / solved(law, servers) - 1).max()
    note(
        f"{2 * math.comb(servers + phases - 1, servers)} phases, {times['mam'] * 1e3:.0f} ms, "
        f"{times['phph'] / times['mam']:.1f} times faster; they differ by {gap:.0e}"
    )


@pytest.mark.parametrize("servers", [3, 6, 10, 15])
def test_growth_with_the_phases(race, note, servers):
    law = service(4, 0.8 * servers)
    seconds = race({"mam": lambda: solved(law, servers)}, 3)["mam"]
    note(f"{2 * math.comb(servers + 3, 3):,} phases, {seconds:.3f} s")
