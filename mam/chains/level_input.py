"""From the blocks that users give to checked `LevelBlocks`."""

from typing import Any

import numpy as np

from mam import validate
from mam.arrays import EPSILON, Floats, padded
from mam.chains import rows
from mam.errors import ModelError
from mam.solvers.blocks import LevelBlocks


def _block(value: Any, key: str, shape: tuple[int, int] | None = None) -> Floats:
    block = np.atleast_2d(validate.array(value, key, [0, 2]))
    return validate.square(block, key) if shape is None else _shaped(block, key, shape)


def _shaped(blocks: Floats, key: str, shape: tuple[int, int]) -> Floats:
    if blocks.shape[-2:] != shape:
        raise ModelError("must be {} x {}, got {} x {}".format(*shape, *blocks.shape[-2:]), key)
    return blocks


def _stack(value: Any, key: str, shape: tuple[int, int], several: bool = True) -> Floats:
    """One block or, if `several`, a list of them. Numbers stand for 1 x 1 blocks."""
    blocks = validate.array(
        value, key, [0, 1, 2, 3] if several and shape == (1, 1) else [0, 2, 3][: 2 + several]
    )
    blocks = _shaped(blocks.reshape(-1, 1, 1) if blocks.ndim < 2 else blocks, key, shape)
    return blocks.reshape(-1, *shape) if blocks.size else np.zeros((1, *shape))


def _flows(value: Any, key: str, shape: tuple[int, int], several: bool) -> Floats:
    blocks = _stack(value, key, shape, several)
    rows.check_flows(blocks if len(blocks) > 1 else blocks[0], key)
    return blocks


def read_blocks(
    down: Any, local: Any, up: Any, local0: Any, up0: Any, down1: Any, boundary: Any, time: Any, stacks: bool
) -> tuple[LevelBlocks, rows.Time]:
    within = _block(local, "local")
    size = len(within)
    falls, rises = _flows(down, "down", (size, size), stacks), _flows(up, "up", (size, size), stacks)
    diagonal = rows.split_diagonal(within, "local")
    jumps = np.concatenate([falls[::-1], within[None], rises])
    flows = jumps.sum(axis=(0, 2))
    kind = rows.kind_of_time(flows, diagonal, time)
    # A boundary diagonal such as that of local + down carries the rounding of the larger rates.
    rounding = 4 * EPSILON * flows.max()

    def check(sums: Floats, diagonal: Floats, name: str, rounding: float = rounding) -> None:
        rows.check_sums(sums, diagonal, kind, time is not None, f"row {{}} of {name}".format, rounding)

    check(flows, diagonal, "down + local + up", 0.0)
    if boundary is not None or len(falls) > 1:
        if not (local0 is None and up0 is None and down1 is None):
            raise ModelError("describes the low levels here, so leave out local0, up0 and down1", "boundary")
        low = (
            _reflected(jumps, len(falls)) if boundary is None else _listed(boundary, size, len(falls), check)
        )
        by_target = np.ascontiguousarray(low.swapaxes(0, 1)).reshape(low.shape[1], -1, size)
        return LevelBlocks.from_rows(jumps, len(falls), by_target), kind

    if local0 is None:
        inner = within + falls[0]
        diagonal0 = diagonal + falls[0].diagonal()
        if kind == "continuous":
            np.fill_diagonal(inner, 0.0)
            diagonal0 = np.minimum(diagonal0, 0.0) * (diagonal != 0)
    else:
        inner = _block(local0, "local0")
        diagonal0 = rows.split_diagonal(inner, "local0")
    states = len(inner)
    if states != size and (up0 is None or down1 is None):
        raise ModelError(f"is {states} x {states} and local {size} x {size}, so give up0 and down1", "local0")
    leave = rises if up0 is None else _flows(up0, "up0", (states, size), stacks)
    check(inner.sum(axis=1) + leave.sum(axis=(0, 2)), diagonal0, "local0 + up" + "0" * (up0 is not None))
    enter = falls
    if down1 is not None:
        enter = _flows(down1, "down1", (size, states), False)
        check(enter[0].sum(axis=1) + jumps[1:].sum(axis=(0, 2)), diagonal, "down1 + local + up")
    return LevelBlocks(jumps, inner, leave, enter, (states,)), kind


def _reflected(jumps: Floats, reach: int) -> Floats:
    """The flows out of the lowest `reach` levels, where a fall past level 0 ends there."""
    low = np.zeros((reach, len(jumps) - 1, *jumps.shape[1:]))
    for level in range(reach):
        low[level, 0] = jumps[: reach - level + 1].sum(axis=0)
        low[level, 1 : len(jumps) - reach + level] = jumps[reach - level + 1 :]
    return low


def _listed(boundary: Any, size: int, reach: int, check: Any) -> Floats:
    if not hasattr(boundary, "__len__") or len(boundary) < reach:
        raise ModelError(f"must list at least {reach} levels, since the chain falls by {reach}", "boundary")
    levels = []
    for level, blocks in enumerate(boundary):
        key = f"boundary[{level}]"
        row = _stack(blocks, key, (size, size))
        row = padded(row, max(len(row), level + 1))
        diagonal = rows.split_diagonal(row[level], f"{key}[{level}]")
        check(rows.check_flows(row, key).sum(axis=(0, 2)), diagonal, key)
        levels.append(row)
    targets = max(map(len, levels))
    return np.array([padded(row, targets) for row in levels])
