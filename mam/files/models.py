"""Model files, in TOML or JSON."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from mam.errors import ModelError
from mam.files.text import FilePath, in_file, read_model_text
from mam.queues.base import Model, changed
from mam.queues.registry import from_dict


def load(path: FilePath, changes: Mapping[str, object] | None = None) -> Model:
    """The model in a file. `changes` replaces values first, as in {"arrivals.mean": 1.2}."""
    with in_file(path):
        return from_dict(changed(_parse(read_model_text(path)), changes or {}))


def _parse(text: str) -> Any:
    text = text.replace("\u00a0", " ")
    is_json = text.lstrip().startswith("{")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise ModelError("is nested too deeply to be a model") from None
    except ModelError:
        raise
    except ValueError as error:
        raise ModelError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {error}{_quoted(text, error)}"
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError("is given twice", key)
        table[key] = value
    return table


def _quoted(text: str, error: ValueError) -> str:
    """The line that a parser complains of, and a hint where the cause is a common one."""
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    line = (lines[min(int(found[1]), len(lines)) - 1] if found else text.rstrip().split("\n")[-1]).strip()
    hints = {
        r"^```": "Remove the Markdown fence.",
        r"[\u2018\u2019\u201c\u201d]": 'Use straight quotes: "text".',
        r"=\s*\d+\s*/\s*\d": 'Put a fraction in quotes: "1/3".',
        r"=\s*\d+,\d": "Write decimals with a point: 0.5.",
        r"[=\[,]\s*\.\d": "Write a digit before the point: 0.5.",
        r"=\s*(?!inf\b)[A-Za-z]": 'Put text in quotes: "text".',
    }
    hint = next((f"\n{hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f"\n    {line[:200]}{hint}"


def parse_setting(setting: str) -> tuple[str, object]:
    """A path and its value from "path=value". The value is TOML, or else plain text."""
    path, equals, text = (part.strip() for part in setting.partition("="))
    if not (path.strip(".[]") and equals and text):
        raise ModelError(f"expected KEY=VALUE, such as arrivals.mean=1.2, got {setting!r}", "--set")
    try:
        return path, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return path, text
