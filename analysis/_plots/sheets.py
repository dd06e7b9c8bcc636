"""What a block diagram shows, read from the connection matrices of a python-control interconnection.

A sheet is one row of boxes with the wires between them. A drive has one sheet. A robot has one for each of its drives,
banks and links, and those that are wired alike share one. `layout.py` gives a sheet its coordinates.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from ...blocks import roles
from ...blocks._framework.checks import Array
from ...blocks._framework.node import Node

FIRMWARE, MIXED, PLANT, UNKNOWN = "firmware", "firmware and plant", "plant", ""
_BAND_ORDER = (UNKNOWN, FIRMWARE, MIXED, PLANT)  # from left to right
_FEW_OUTPUTS = 8  # chosen by eye; of more outputs than this, only the main ones are drawn

LEFT_EDGE = -1  # the position of a sheet's inputs; that of its outputs is the number of its boxes


class Box(NamedTuple):
    """A block."""

    name: str
    band: str  # one of _BAND_ORDER
    is_sum: bool


class Target(NamedTuple):
    """Where a wire ends."""

    position: int
    sign: str  # the sign or gain that is written at the arrow, if any


class Wire(NamedTuple):
    """A signal. Its source and its targets are positions in the row of boxes, counted from 0."""

    label: str
    source: int
    targets: tuple[Target, ...]

    @property
    def positions(self) -> list[int]:
        """Those of all its ends, the source first."""
        return [self.source, *(target.position for target in self.targets)]


class Sheet(NamedTuple):
    boxes: tuple[Box, ...]
    wires: tuple[Wire, ...]


class _Signal(NamedTuple):
    """A signal of the whole diagram. A block is given by its index in ``syslist``."""

    label: str
    source: int | None  # None for an input of the diagram
    readers: list[tuple[int, str]]  # each block that it feeds, with the sign or gain
    outputs: list[tuple[str, str]]  # each output of the diagram that is drawn for it, with the sign or gain


def sheets(diagram: control.InterconnectedSystem) -> dict[Sheet, list[str]]:
    """Each different sheet of a diagram, with the names of the robot's parts that are wired so."""
    blocks_by_owner = defaultdict(list)
    for index, block in enumerate(diagram.syslist):
        node = _node(block)
        blocks_by_owner[node.owner if node else ""].append(index)
    signals = list(_signals(diagram))
    owners_by_sheet = defaultdict(list)
    for owner, indices in blocks_by_owner.items():
        owners_by_sheet[_sheet(diagram.syslist, signals, owner, indices)].append(owner)
    return dict(owners_by_sheet)


def _node(block: Any) -> Node | None:
    """What a block has declared, or None for a plain python-control system."""
    return getattr(block, "node", None)


def _sheet(blocks: Sequence[Any], signals: list[_Signal], owner: str, indices: list[int]) -> Sheet:
    """The sheet of one part. Its name is left off its own signals, so that like parts give equal sheets."""
    prefix = f"{owner}_" if owner else ""
    order = _left_to_right(blocks, signals, indices)
    positions = {index: position for position, index in enumerate(order)}
    boxes = [Box(blocks[k].name.removeprefix(prefix), _band(blocks[k]), _weights(blocks[k]) is not None) for k in order]
    wires = []
    for signal in signals:
        source = LEFT_EDGE if signal.source is None else positions.get(signal.source, LEFT_EDGE)
        for label, targets in _targets(signal, positions).items():
            wires.append(Wire(label.removeprefix(prefix), source, tuple(targets)))
    return Sheet(tuple(boxes), tuple(sorted(wires)))


def _left_to_right(blocks: Sequence[Any], signals: list[_Signal], indices: list[int]) -> list[int]:
    """The blocks by band, and then in the diagram's own order. Sensors go last, to keep clamp and bridge together."""
    bands = {index: _band(blocks[index]) for index in indices}
    first_firmware = min((index for index in indices if bands[index] == FIRMWARE), default=-1)

    def is_sensor(index: int) -> bool:
        readers = [reader for signal in signals if signal.source == index for reader, _ in signal.readers]
        feeds_only_firmware = bool(readers) and all(bands.get(reader) == FIRMWARE for reader in readers)
        return bands[index] == PLANT and (feeds_only_firmware or index < first_firmware)

    return sorted(indices, key=lambda index: (_BAND_ORDER.index(bands[index]), is_sensor(index)))


def _targets(signal: _Signal, positions: dict[int, int]) -> dict[str, list[Target]]:
    """Where a signal goes on one sheet, by the label of each wire that it needs there."""
    inside = [Target(positions[reader], sign) for reader, sign in signal.readers if reader in positions]
    wires = {signal.label: inside} if inside else {}
    if signal.source in positions:
        leaving = dict(signal.outputs)
        if len(inside) < len(signal.readers):  # another sheet reads it
            leaving.setdefault(signal.label, "")
        for label, sign in leaving.items():
            wires.setdefault(label, []).append(Target(len(positions), sign))
    return wires


def _band(block: Any) -> str:
    """Whether a block is firmware or plant. A continuous python-control system does not say."""
    if isinstance(block, control.InterconnectedSystem):
        inner = set(map(_band, block.syslist)) - {UNKNOWN}
        return MIXED if len(inner) > 1 else next(iter(inner), UNKNOWN)
    node = _node(block)
    if node is None:
        return FIRMWARE if block.isdtime(strict=True) else UNKNOWN
    if node.firmware:
        return FIRMWARE
    return PLANT if node.system is None else _band(node.system)


def _weights(block: Any) -> Array | None:
    """The weight of each input, if the block only adds them up; otherwise None."""
    if node := _node(block):
        if node.system is None:
            return np.ones(block.ninputs) if node.role(roles.Sum) else None
        block = node.system
    is_static = isinstance(block, control.StateSpace) and not block.nstates
    return block.D[0] if is_static and block.noutputs == 1 and (block.ninputs or 0) > 1 else None


def _signals(diagram: Any) -> Iterator[_Signal]:
    """The diagram's inputs, and then each output of each block. These are the columns of the matrices below."""
    blocks = diagram.syslist
    sources: list[tuple[str, int | None]] = [(label, None) for label in diagram.input_labels]
    sources += [(label, index) for index, block in enumerate(blocks) for label in block.output_labels]
    reader_of_row = [index for index, block in enumerate(blocks) for _ in range(block.ninputs)]

    # Axes: (the blocks' inputs, signals). The weights of a summing junction are written at its arrows.
    feeds = np.hstack([diagram.input_map, diagram.connect_map])
    exports = _output_gains(diagram, feeds)
    input_is_sum = np.count_nonzero(feeds, axis=1) > 1
    output_is_sum = np.count_nonzero(exports, axis=1) > 1
    for block, first in zip(blocks, diagram.input_offset, strict=True):
        if (weights := _weights(block)) is not None:
            feeds[first : first + block.ninputs] *= weights[:, None]
            input_is_sum[first : first + block.ninputs] = True

    # A drive has every signal as an output, which would bury its diagram.
    main_outputs_only = diagram.noutputs > _FEW_OUTPUTS and all(map(_node, blocks))
    feeding_blocks = {source for (_, source), column in zip(sources, feeds.T, strict=True) if column.any()}

    def output_is_drawn(label: str, source: int | None) -> bool:
        if source is None:
            return False
        return not main_outputs_only or source not in feeding_blocks or label in _main_outputs(blocks[source].node)

    for (label, source), into_inputs, into_outputs in zip(sources, feeds.T, exports.T, strict=True):
        readers = [(reader_of_row[k], _sign(into_inputs[k], input_is_sum[k])) for k in np.flatnonzero(into_inputs)]
        drawn = np.flatnonzero(into_outputs) if output_is_drawn(label, source) else []
        outputs = [(diagram.output_labels[k], _sign(into_outputs[k], output_is_sum[k])) for k in drawn]
        yield _Signal(label, source, list(dict.fromkeys(readers)), outputs)


def _output_gains(diagram: Any, feeds: Array) -> Array:
    """The gain from each signal to each of the diagram's outputs. Axes: (outputs, signals)."""
    # python-control lets an output also be a block's input. That is shown as the signals which feed the input.
    from_outputs, from_inputs = np.hsplit(diagram.output_map, [diagram.connect_map.shape[1]])
    gains = np.hstack([np.zeros((len(from_outputs), diagram.ninputs)), from_outputs])
    return gains + from_inputs @ feeds if from_inputs.size else gains


def _sign(gain: float, is_sum: bool) -> str:
    """What is written at an arrow: a gain other than 1, and a sign if it is negative or goes into a sum."""
    text = f"{gain:+.3g}" if is_sum else f"{gain:.3g}"
    if abs(gain) == 1:
        text = text.removesuffix("1")
    return re.sub("^-", "−", text)


def _main_outputs(node: Node) -> list[str]:
    """The labels of a fuse's temperature and of a shaft's speed."""
    ports = []
    if fuse := node.role(roles.Fuse):
        ports.append(fuse.temperature)
    if node.role(roles.Shaft):
        ports += [port for port, unit in node.outputs.items() if unit == "rad/s"]
    return [node.label(port) for port in ports]
