"""Simulate a model, and show confidence intervals beside the exact values."""

import argparse

from mam.cli import common

NAME = "simulate"
EXAMPLE = "mam simulate models/clustered-junction.toml --customers 1e7 --seed 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)
    parser.add_argument("--customers", type=float, default=1e6, help="arrivals in all (default: 1e6)")
    parser.add_argument(
        "--runs", type=int, default=20, help="independent runs to split them over (default: 20)"
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="the same seed gives the same output (default: 0)"
    )
    parser.add_argument("--confidence", type=float, default=0.95, help="of each interval (default: 0.95)")


def run(arguments: argparse.Namespace) -> int:
    from mam.checks.simulation.estimates import simulate

    options = {name: getattr(arguments, name) for name in ("customers", "runs", "seed", "confidence")}
    common.report(simulate(common.read_model(arguments), **options), arguments)
    return 0
