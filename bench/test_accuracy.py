import numpy as np
from line_solver.lib.thirdparty.butools.mam import QBDSolve
from line_solver.lib.thirdparty.smc import qbd_cr, qbd_pi

import mam


def butools(*blocks):
    return QBDSolve(*map(np.asmatrix, blocks))


def line(down, local, up, local0):
    rate = qbd_cr(down, local, up)["R"]
    return np.ravel(qbd_pi(down, local0, rate))[: len(up)], rate


def test_beside_the_peers(benchmark, note):
    solvers = {"BuTools": butools, "LINE": line}
    found = benchmark.pedantic(
        mam.accuracy, (["auto"], ["load", "spread", "tail", "size"]), {"solvers": solvers}
    )
    for family, case in dict.fromkeys((trial.family, trial.case) for trial in found.trials):
        own = [trial for trial in found.trials if (trial.family, trial.case) == (family, case)]
        errors = (f"{t.method} {t.failure[:40] if t.failure else format(t.error, '.0e')}" for t in own)
        note(f"{family} {case:g}: {', '.join(errors)}")
