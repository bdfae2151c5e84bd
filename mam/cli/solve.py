"""Compute the steady state of a model."""

import argparse

from mam.cli import common

NAME = "solve"
EXAMPLE = "mam solve models/clustered-junction.toml --set arrivals.mean=1.1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_model_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    common.report(common.read_model(arguments).solve(), arguments)
    return 0
