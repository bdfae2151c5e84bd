"""Join the shorter of two queues. The level is the shorter one's length, and the phase the other's lead.

A lead of 40 has a probability below 1e-20. At that lead a customer moves over, which keeps the phases finite.
"""

import mam

ARRIVAL, LONGEST_LEAD = 1.6, 40


def rule(state):
    shorter, lead = state
    yield ((shorter + 1, lead - 1) if lead else (shorter, 1)), ARRIVAL
    if lead:
        yield (shorter, lead - 1), 1.0
    if shorter:
        after = (shorter - 1, lead + 1) if lead < LONGEST_LEAD else (shorter, lead - 1)
        yield after, 1.0 if lead else 2.0


solution = mam.explore_levels((0, 0), rule, repeats_from=1).solve()
leads = solution.phase_probabilities()
print("mean content:", 2 * solution.levels.mean() + sum(lead * chance for lead, chance in leads.items()))
print("decay rate of the shorter queue:", solution.decay_rate)
print("P[the longest lead]:", leads[LONGEST_LEAD])
