"""The example files, which a wheel carries inside the package."""

from collections.abc import Sequence
from pathlib import Path

from mam import validate
from mam.errors import ModelError
from mam.files import output
from mam.files.text import FilePath, in_file


def _files() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "models"
    return {path.name: path for path in sorted(folder.iterdir()) if path.is_file()}


def titles() -> dict[str, str]:
    """The first line of each file, which says what it is."""
    return {name: path.read_text("utf-8").partition("\n")[0].strip('#" ') for name, path in _files().items()}


def copy(names: Sequence[str], folder: FilePath) -> list[Path]:
    """All of them, if there are no `names`. A file that is there and differs is never replaced."""
    files = _files()
    known = files | {path.stem: path for path in files.values()}
    for name in names:
        if name not in known:
            raise ModelError(f"There is no example {name!r}. {validate.suggestion(name, files)}")
    sources = [known[name] for name in names or files]
    targets = {Path(folder) / source.name: source.read_bytes() for source in sources}
    for target, data in targets.items():
        with in_file(target):
            if target.exists() and target.read_bytes() != data:
                raise ModelError("is there already and differs from the example. Choose another folder.")
    output.make_folder(folder)
    for target, data in targets.items():
        output.write(target, data)
    return list(targets)
