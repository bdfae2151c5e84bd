"""Finite chains from files, and their stationary vectors to files."""

import io
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mam import limits, validate
from mam.chains.finite import Chain, ChainSolution
from mam.chains.matrix_input import check_states
from mam.chains.rows import Time
from mam.errors import MamError, ModelError
from mam.files import output, tables
from mam.files.csv_chains import read_csv
from mam.files.listed import Listed
from mam.files.text import FilePath, decode, in_file
from mam.files.tra import read_tra

SUFFIXES = (".mtx", ".mm", ".npz", ".npy", ".csv", ".tsv", ".txt", ".tra")
OUTPUT_SUFFIXES = (".csv", ".npy", ".txt", ".json")


def read_chain(path: FilePath, time: Time | None = None, *, normalize: bool = False) -> Chain:
    """The chain in a Matrix Market, .npz, .npy, CSV or .tra file. `time` and `normalize` are as for `Chain`."""
    with in_file(path):
        listed = _listed(Path(path))
        if listed.time and time and validate.choice(time, "time", ("discrete", "continuous")) != listed.time:
            raise ModelError(f"holds a chain in {listed.time} time, not in {time} time")
        time, matrix = listed.time or time or listed.suggested_time, listed.matrix
        if time == "continuous" and listed.has_loops:
            matrix.data[(matrix.row == matrix.col) & (matrix.data > 0)] = 0.0
        elif time is None and normalize and not (matrix.diagonal() < 0).any():
            raise ModelError(
                'may hold probabilities or rates, so pass time="discrete" or time="continuous" too.'
            )
        try:
            return Chain(matrix, time, states=listed.states, normalize=normalize)
        except ModelError as error:
            if (
                time is None
                and listed.has_loops
                and "(probabilities)" in error.problem
                and "time=" not in error.problem
            ):
                error.problem += ' If these are rates, pass time="continuous".'
            raise


def _listed(path: Path) -> Listed:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise ModelError(f"is not of a known kind. The name of a chain's file ends in {', '.join(SUFFIXES)}.")
    limits.check_size(
        "Reading the file", floats=path.stat().st_size * (4 if suffix in (".csv", ".tsv", ".txt") else 1)
    )
    try:
        if suffix in (".npy", ".npz"):
            return Listed(_numpy(path))
        text = decode(path.read_bytes()).replace("\u00a0", " ")
        if suffix in (".mtx", ".mm") or text.startswith("%%MatrixMarket"):
            return Listed(_matrix_market(text))
    except MamError:
        raise
    except (
        ValueError,
        TypeError,
        KeyError,
        EOFError,
        OverflowError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ModelError(f"is not a valid {suffix} file: {error}") from None
    return read_tra(text) if suffix == ".tra" else read_csv(text)


def _numpy(path: Path) -> Any:
    from scipy.sparse import load_npz

    if not zipfile.is_zipfile(path):
        return np.asarray(np.lib.format.open_memmap(path, "r"))
    with zipfile.ZipFile(path) as archive:
        limits.check_size(
            "Unpacking the file", floats=sum(member.file_size for member in archive.infolist()) / 2
        )
    with np.load(path, allow_pickle=False) as arrays:
        if "format" in arrays and "shape" in arrays:
            check_states(max(arrays["shape"]))
            return load_npz(path)
        if len(arrays) != 1:
            raise ModelError(f"must hold one matrix, but holds {list(arrays)}")
        return arrays[next(iter(arrays))]


def _matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread

    text = re.sub(r"(?i)^\s*%%matrixmarket", "%%MatrixMarket", text).rstrip() + "\n"
    start = re.match(r"(?:\s*%.*\n)*", text)
    # SciPy would read 0,5 as 0 and 1/3 as 1, and say nothing.
    if start and (odd := re.compile(r"[^\s\d.eE+-]").search(text, start.end())):
        line = text.count("\n", 0, odd.start())
        raise ModelError(
            f"must hold plain numbers, got {validate.shown(text.split(chr(10))[line])}", f"line {line + 1}"
        )
    data = text.encode()
    rows, columns, entries, _, field, symmetry = mminfo(io.BytesIO(data))
    check_states(max(rows, columns))
    if entries > (1 + (symmetry != "general")) * len(data):
        raise ModelError(f"announces {entries:,} entries but is too short for them. Is it cut off?")
    if field == "integer":  # The same for 0.5.
        data = re.sub(rb"(?i)integer", b"real", data, count=1)
    if rows != columns or not rows:
        raise ModelError(f"must hold a square matrix, got {rows} x {columns}")
    return mmread(io.BytesIO(data), spmatrix=False)


def output_kind(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in OUTPUT_SUFFIXES:
        raise ModelError(f"must end in {', '.join(OUTPUT_SUFFIXES)}", file=str(path))
    return suffix


def write_solution(solution: ChainSolution, path: FilePath) -> None:
    """.csv: states and probabilities. .npy and .txt: probabilities alone. .json: with the diagnostics."""
    kind = output_kind(path)
    with output.replacing(path) as file:
        if kind == ".npy":
            np.save(file, solution.pi)
        elif kind == ".txt":
            np.savetxt(file, solution.pi, "%.17g")
        elif kind == ".json":
            file.write(json.dumps(solution.to_dict()).encode() + b"\n")
        else:
            rows = zip(solution.states, solution.pi.tolist(), strict=True)
            file.write(tables.csv_text(["state", "probability"], rows).encode())
