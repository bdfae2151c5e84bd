"""Limits under a memory cap, threads, and first runs at the same time."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import ROOT, close, strict

import mam

MODELS = [mam.load(path) for path in sorted((ROOT / "models").glob("*.toml"))]

CAPPED = """
import resource, sys, mam
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
shared = lambda **changes: mam.load(sys.argv[1], changes).solve()
for hopeless in [
    lambda: shared(capacity=1e12),
    lambda: shared(capacity=1e8),
    lambda: shared(classes={"shares": [1 / 40] * 40}),
    lambda: shared(servers=1e12),
    lambda: mam.read_chain(sys.argv[2]),
    lambda: mam.MG1(0.5, mam.Exponential(1), 1e12).solve(),
    lambda: mam.MG1(0.5, mam.Exponential(1), 1e12, arrivals=mam.Erlang(2, 1)).solve(),
    lambda: mam.MapPhC(arrival_rate=1, service=mam.Erlang(2, 1), capacity=1e12).solve(),
    lambda: mam.Tandem(1, [mam.Stage([1], buffer=9)] * 12).solve(),
    lambda: mam.sweep(mam.load(sys.argv[1]), {"capacity": range(1, 10**12)}),
]:
    try:
        hopeless()
    except mam.TooLargeError as error:
        print("MAM_MAX_" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_hopeless_work_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "huge.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 1\n1 1 1\n"
    )
    command = sys.executable, "-c", CAPPED, ROOT / "models/clustered-junction.toml", tmp_path / "huge.mtx"
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    assert subprocess.check_output(command, text=True, env=environment).split() == ["True"] * 10


def test_a_limit_can_be_raised(monkeypatch):
    model = mam.GlobalFCFS(mam.Poisson(1), {"shares": [0.25] * 4})
    monkeypatch.setenv("MAM_MAX_CLASSES", "3")
    with pytest.raises(mam.TooLargeError, match="4 classes"):
        model.solve()
    monkeypatch.setenv("MAM_MAX_CLASSES", "4")
    close(model.solve().throughput, 1)


def test_threads_share_models_and_results():
    def read(result):
        return [
            one.sf([0, 5, 50]).tolist()
            for name in result._distributions
            for one in result._named(name).values()
        ]

    alone = [read(pickle.loads(pickle.dumps(model.solve()))) for model in MODELS]
    fresh = [mam.from_dict(model.to_dict()) for model in MODELS]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda model: model.solve(), [model for model in fresh for _ in range(3)]))[
            ::3
        ]
        together = list(pool.map(read, [result for result in results for _ in range(3)]))
    for found, expected in zip(together, [one for one in alone for _ in range(3)], strict=True):
        close(found, expected)
    for result, expected in zip(results, alone, strict=True):
        close(read(pickle.loads(pickle.dumps(result))), expected)


def test_two_first_runs_at_once_and_a_third_that_does_not_compile(tmp_path):
    command = sys.executable, "-m", "mam", "solve", ROOT / "models/clustered-junction.toml", "--json"
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: subprocess.run(command, **options), range(2)))
    runs.append(subprocess.run(command, **options))
    assert [run.stderr.count("compiling") for run in runs] == [1, 1, 0]
    close([strict(run.stdout)["mean_content"] for run in runs], 4.488796880292664)
