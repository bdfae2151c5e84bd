"""List the example models, scripts and logs, or copy them."""

import argparse

from mam.cli import common

NAME = "examples"
EXAMPLE = "mam examples --out models"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="which to copy (default: all)")
    parser.add_argument(
        "--out", metavar="DIR", help="copy into this folder (default, with a NAME: the current one)"
    )


def run(arguments: argparse.Namespace) -> int:
    from mam.files import examples

    if arguments.names or arguments.out:
        common.say("\n".join(map(str, examples.copy(arguments.names, arguments.out or "."))))
    else:
        common.say("\n".join(f"{name:28} {title}" for name, title in examples.titles().items()))
    return 0
