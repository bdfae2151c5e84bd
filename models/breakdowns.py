"""A server that breaks down while it works. The level is the content, and the phase the server's state."""

import mam


def rule(state):
    content, server = state
    yield (content + 1, server), 0.6
    if server == "broken":
        yield (content, "working"), 0.2
    elif content:
        yield (content - 1, server), 1.0
        yield (content, "broken"), 0.05


solution = mam.explore_levels((0, "working"), rule, repeats_from=1).solve()
print("mean content:", solution.levels.mean())
print("share of time broken:", solution.phase_probabilities()["broken"])
print("P[content > 200]:", solution.levels.sf(200))
