"""Show how fast a measure changes with each parameter."""

import argparse

from mam.cli import common

NAME = "sensitivity"
EXAMPLE = "mam sensitivity models/tandem.toml --measure loss_probability"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    parser.add_argument(
        "--measure", default="mean_delay", help="such as 'content.sf(50)' (default: mean_delay)"
    )
    parser.add_argument("--parameter", action="append", metavar="KEY", help="may be repeated (default: all)")


def run(arguments: argparse.Namespace) -> int:
    from mam.studies.sensitivity import sensitivity

    common.report(
        sensitivity(common.read_model(arguments), arguments.measure, arguments.parameter), arguments
    )
    return 0
