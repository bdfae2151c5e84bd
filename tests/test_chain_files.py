import numpy as np
import pytest
from helpers import close, strict
from scipy import io, sparse

import mam

GENERATOR = np.array([[-3.0, 3], [4, -4]])
TWO = [4 / 7, 3 / 7]
BANNER = "%%MatrixMarket matrix"
TEXTS = {
    "plain.csv": ("-3,3\n4,-4\n", [0, 1]),
    "spaces.txt": ("# rates\n  -3   3\n\n 4 -4  \n", [0, 1]),
    "header.csv": ("up,down\n0.25,0.75\n1,0\n", ["up", "down"]),
    "rows.csv": ("up,0.25,0.75\ndown,1,0\n", ["up", "down"]),
    "both.csv": (",up,down\nup,25%,3/4\ndown,1,\n", ["up", "down"]),
    "corner.csv": ("state,down,up\nup,0.75,0.25\ndown,0,1\n", ["up", "down"]),
    "r.txt": ('"up" "down"\n"up" -3 3\n"down" 4 -4\n', ["up", "down"]),
    "pandas.csv": (",0,1\n0,-3,3\n1,4,-4\n", [0, 1]),
    "numbered.csv": ("0,1\n-3,3\n4,-4\n", [0, 1]),
    "german.csv": ("Übergänge;\n0,25;0,75\n1;0\n;\n", [0, 1]),
    "edges.csv": ("1,1,0.25\n1,2,0.75\n2,1,1\n", [1, 2]),
    "zero-based.csv": ("0,0,0.25\n0,1,0.75\n1,0,1\n", [0, 1]),
    "named.tsv": ("Rate\tFrom\tTo\tnote\n0.75\tup\tdown\tx\n1\tdown\tup\n.25\tup\tup\n", ["up", "down"]),
    "foreign.csv": ("von,nach,Wert\nup,up,0.25\nup,down,0.75\ndown,up,1\n", ["up", "down"]),
    "prism.tra": ("# Transitions (DTMC)\n2 3\n0 0 0.25 stay\n0 1 0.75\n1 0 1 back\n", [0, 1]),
    "storm.tra": ("ctmc\n0 0 9\n0 1 3\n1 0 4\n", [0, 1]),
    "fractions.tra": ("DTMC\n0 0 1/4\n0 1 3/4\n1 0 1\n", [0, 1]),
    "coordinate.mtx": (f"{BANNER} coordinate integer general\n%\n2 2 3\n1 1 0.25\n1 2 .75\n2 1 1", [0, 1]),
    "array.mtx": (f"{BANNER} array real general\n2 2\n-3\n4\n3\n-4\n", [0, 1]),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_text_formats(tmp_path, name, encoding, newline):
    text, states = TEXTS[name]
    (tmp_path / name).write_bytes(text.replace("\n", newline).encode(encoding))
    solution = mam.read_chain(tmp_path / name).solve()
    close(solution.pi, TWO)
    assert list(solution.states) == states


def test_three_columns_that_form_a_matrix(tmp_path):
    for text, time in (
        ("0,1,0\n0,0,1\n1,0,0", None),
        ("0,2,2\n2,0,2\n2,2,0", "continuous"),
        ("a,b,c\n0,0,1\n1,0,0\n0,1,0", None),
    ):
        (tmp_path / "three.csv").write_text(text)
        close(mam.read_chain(tmp_path / "three.csv", time).solve().pi, [1 / 3] * 3)


def test_files_that_numpy_and_scipy_write(tmp_path):
    np.save(tmp_path / "a.npy", GENERATOR)
    np.savez(tmp_path / "b.npz", anything=GENERATOR)
    sparse.save_npz(tmp_path / "c.npz", sparse.csc_array(GENERATOR))
    io.mmwrite(tmp_path / "d.mtx", sparse.coo_array(GENERATOR))
    np.savetxt(tmp_path / "e.txt", GENERATOR)
    close([mam.read_chain(path).solve().pi for path in tmp_path.iterdir()], [TWO] * 5)


@pytest.mark.parametrize(
    ("name", "text"), [("rates.csv", "a,b,3\nb,a,4\n"), ("rates.tra", "2 3\n0 1 3\n1 1 2\n1 0 4\n")]
)
def test_rates_without_a_diagonal_ask_for_the_flag(run, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    status, _, err = run("solve", tmp_path / name)
    assert status == 2
    assert "--time continuous" in err
    assert run("solve", tmp_path / name, "--normalize")[0] == 2
    close(strict(run("solve", tmp_path / name, "--time", "continuous", "--json")[1])["pi"], TWO)


@pytest.mark.parametrize(
    ("name", "text", "status", "message"),
    [
        ("a.csv", "0.5,0.5\n0.5,x\n", 2, "line 2, column 2: must be a number, got 'x'"),
        ("a.csv", "0.5,0.5\n0.5,0.5\n0.5,0.5\n", 2, "square"),
        ("a.csv", "a,b,1\nb,a\nc,a,1\nd,a,1\n", 2, "line 2"),
        ("a.csv", "a,b,x\nb,a,1\nc,a,1\nd,a,1\n", 2, "line 1"),
        ("a.csv", "a,b,1\nb,a,-1\n", 2, "line 2: must not have a negative value"),
        ("a.csv", "up,down,1\nDown,up,1\n", 2, "'down' and 'Down'"),
        ("a.csv", 'a,b,"1,500"\nb,a,2\n', 2, "may or may not mark decimals"),
        ("a.csv", "1,0\n0,1\n", 2, "reducible"),
        ("a.csv", "", 2, "is empty"),
        ("a.tra", "2 3\n0 1 1\n1 0 1\n", 2, "announces 3 transitions"),
        ("a.tra", "2 2\n0 1 1\n\n1 2 1\n", 2, "line 4: must link states from 0 to 1"),
        ("a.tra", "mdp\n0 0 1 1\n", 2, "MDPs"),
        ("a.tra", "1000000000000 0\n", 4, "MAM_MAX_STATES"),
        (
            "a.mtx",
            f"{BANNER} coordinate real general\n1000000000000 1000000000000 1\n1 1 1\n",
            4,
            "MAM_MAX_STATES",
        ),
        ("a.mtx", f"{BANNER} coordinate real general\n2 2 1000000000000\n1 1 1\n", 2, "cut off"),
        ("a.mtx", f"{BANNER} coordinate real general\n2 2 2\n1 2 1,5\n2 1 1\n", 2, "line 3"),
        ("a.mtx", f"{BANNER} coordinate real general\n2 2 2\n1 3 1\n2 1 1\n", 2, "not a valid"),
        ("a.npy", "text", 2, "not a valid"),
        ("a.npz", "PK\x03\x04", 2, "not a valid"),
    ],
)
def test_bad_files_name_the_cause(run, tmp_path, name, text, status, message):
    (tmp_path / name).write_text(text)
    got, out, err = run("solve", tmp_path / name)
    assert (got, out) == (status, "")
    assert message in err


def test_a_file_never_runs_code(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[print]], dtype=object))
    with pytest.raises(mam.ModelError, match="not a valid"):
        mam.read_chain(tmp_path / "objects.npy")


def test_writing_the_vector(run, tmp_path):
    source = tmp_path / "chain.csv"
    source.write_text(",=1+1,b\n=1+1,-3,3\nb,4,-4\n")
    for name in ("pi.csv", "pi.npy", "pi.txt", "pi.json"):
        assert run("solve", source, "--out", tmp_path / name)[0] == 0
    close(
        [
            np.load(tmp_path / "pi.npy"),
            np.loadtxt(tmp_path / "pi.txt"),
            strict((tmp_path / "pi.json").read_text())["pi"],
        ],
        TWO,
    )
    assert (tmp_path / "pi.csv").read_text().startswith("state,probability\n'=1+1,0.571428571428571")
    for target in (source, tmp_path / "missing/pi.csv", tmp_path / "pi.xlsx", tmp_path):
        assert run("solve", source, "--out", target)[0] == 2
    assert source.read_text().startswith(",=1+1")
    assert len(list(tmp_path.iterdir())) == 5
