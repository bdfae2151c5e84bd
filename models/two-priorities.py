"""A finite chain from its rule alone: one server, 30 places for each of two classes, preemptive priority."""

import mam


def rule(state):
    urgent, routine = state
    if urgent < 30:
        yield (urgent + 1, routine), 0.3
    if routine < 30:
        yield (urgent, routine + 1), 0.5
    if urgent:
        yield (urgent - 1, routine), 1.0
    elif routine:
        yield (urgent, routine - 1), 1.0


solution = mam.explore((0, 0), rule).solve()
print("mean urgent and routine:", solution.expect(lambda state: state))
print("urgent jobs lost:", solution.expect(lambda state: state[0] == 30))
