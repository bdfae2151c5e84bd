"""A customer who finds the server busy joins an orbit and tries again. The level is the size of the orbit."""

import mam

ARRIVAL, SERVICE, RETRIAL = 0.7, 1.0, 0.5


def blocks(orbit):
    """Phase 0 is an idle server, and phase 1 a busy one."""
    down = [[0, orbit * RETRIAL], [0, 0]]
    local = [[0, ARRIVAL], [SERVICE, 0]]
    up = [[0, 0], [0, ARRIVAL]]
    return down, local, up


solution = mam.LevelDependentQBD(blocks, time="continuous").solve(tol=1e-14)
print("mean orbit:", solution.levels.mean())
print(solution.diagnostics)
