import os
import subprocess
import sys
import tempfile
from pathlib import Path

MODEL = Path(__file__).parent.parent / "models/clustered-junction.toml"


def test_command_beside_the_imports_it_needs(race, note, tmp_path):
    def run(*arguments, cache=tmp_path):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
        subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)

    solve = ("-m", "mam", "solve", MODEL)
    times = race(
        {
            "warm": lambda: run(*solve),
            "imports": lambda: run("-c", "import numba, scipy.linalg"),
            "cold": lambda: run(*solve, cache=tempfile.mkdtemp(dir=tmp_path)),
        },
        rounds=5,
    )
    note(", ".join(f"{name} {time:.2f} s ({time / times['imports']:.1f})" for name, time in times.items()))
