"""Benchmarks print their ratios and errors after pytest-benchmark's tables."""

import time

import pytest

_LINES = []


@pytest.fixture
def note(request):
    """Add a line to the summary."""
    return lambda line: _LINES.append(f"{request.node.name.removeprefix('test_')}: {line}")


@pytest.fixture
def race(benchmark):
    """Time contenders in turns, so that a change in the machine's speed hits all alike.

    Returns the median seconds a call of each. pytest-benchmark records the first contender.
    """

    def race(contenders, rounds=15, burst=0.05):
        def timed(function, calls):
            time.sleep(0.1)  # Until the BLAS threads of the one before stop spinning.
            start = time.perf_counter()
            for _ in range(calls):
                function()
            return (time.perf_counter() - start) / calls

        (first, ours), *others = contenders.items()
        ours()
        calls = {name: max(1, int(burst / timed(function, 1))) for name, function in contenders.items()}
        times = {name: [] for name in contenders}

        def turn_of_the_others():
            for name, function in others:
                times[name].append(timed(function, calls[name]))

        benchmark.extra_info["calls a round"] = calls[first]
        benchmark.pedantic(
            lambda: times[first].append(timed(ours, calls[first])), setup=turn_of_the_others, rounds=rounds
        )
        medians = {name: sorted(samples)[len(samples) // 2] for name, samples in times.items()}
        benchmark.extra_info["seconds a call"] = medians
        return medians

    return race


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios")
    for line in _LINES:
        terminalreporter.line(line)
