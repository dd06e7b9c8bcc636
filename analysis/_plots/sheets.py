"""What a block diagram shows: a system's real wiring, as a row of blocks for each owner."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import control
import numpy as np

from ...blocks import roles
from ...blocks._physics.summation import CURRENT_SUM

BANDS = ("", "firmware", "firmware and plant", "plant")  # from left to right; "" is for a block that does not say
_FEW_OUTPUTS = 8


class Box(NamedTuple):
    name: str
    band: str
    sums: bool


class Wire(NamedTuple):
    """Its ends are places in a row of n boxes. The left edge of the sheet is −1, and the right edge n."""

    label: str
    source: int
    targets: tuple[tuple[int, str], ...]  # each with the sign or gain that is written at it


class Sheet(NamedTuple):
    boxes: tuple[Box, ...]
    wires: tuple[Wire, ...]


def sheets(diagram: Any) -> dict[Sheet, list[str]]:
    """Each different sheet, with the parts of a robot that are wired so. A signal between two leaves by the edges."""
    members = defaultdict(list)
    for k, block in enumerate(diagram.syslist):
        members[block.node.owner if hasattr(block, "node") else ""].append(k)
    found: dict[Sheet, list[str]] = {}
    signals = list(_signals(diagram))
    for owner, own in members.items():
        found.setdefault(_sheet(diagram, signals, owner, own), []).append(owner)
    return found


def _sheet(diagram: Any, signals: list[Any], owner: str, own: list[int]) -> Sheet:
    bands = {k: _band(diagram.syslist[k]) for k in own}
    # Plant that is listed ahead of the firmware, as a sensor is, goes last so as not to part the clamp from the bridge.
    first_firmware = min((k for k in own if bands[k] == "firmware"), default=-1)
    readers = {k: {to for _, source, targets, _ in signals if source == k for to, _ in targets} for k in own}
    senses = {k for k in own if readers[k] and all(bands.get(to) == "firmware" for to in readers[k])}
    own = sorted(
        own, key=lambda k: (BANDS.index(bands[k]), bands[k] == "plant" and (k in senses or k < first_firmware))
    )
    places, prefix, wires = {k: place for place, k in enumerate(own)}, f"{owner}_" * bool(owner), []
    for label, source, targets, exported in signals:
        here = [(places[k], sign) for k, sign in targets if k in places]
        leaving = {name: (len(own), sign) for name, sign in exported} if source in places else {}
        if source in places and len(here) < len(targets):
            leaving.setdefault(label, (len(own), ""))
        here += [leaving.pop(label)] if label in leaving else []
        for name, ends in [(label, here), *((name, [end]) for name, end in leaving.items())]:
            if ends:
                wires.append(Wire(name.removeprefix(prefix), places.get(source, -1), tuple(ends)))
    blocks = [diagram.syslist[k] for k in own]
    boxes = (
        Box(b.name.removeprefix(prefix), bands[k], _signs(b) is not None) for k, b in zip(own, blocks, strict=True)
    )
    return Sheet(tuple(boxes), tuple(sorted(wires)))


def _band(block: Any) -> str:
    if isinstance(block, control.InterconnectedSystem):
        inner = set(map(_band, block.syslist)) - {""}
        return "firmware and plant" if len(inner) > 1 else next(iter(inner), "")
    if not hasattr(block, "node"):
        return "firmware" if block.isdtime(strict=True) else ""
    node = block.node
    return "firmware" if node.firmware else "plant" if node.system is None else _band(node.system)


def _signs(block: Any) -> Any:
    """The weight of each input, if the block only adds them up."""
    if node := getattr(block, "node", None):
        if node.system is None:
            return np.ones(block.ninputs) if node.calls == CURRENT_SUM.calls else None
        block = node.system
    static = isinstance(block, control.StateSpace) and not block.nstates and block.noutputs == 1
    return block.D[0] if static and (block.ninputs or 0) > 1 else None


def _signals(diagram: Any) -> Iterator[tuple[str, int | None, list[tuple[int, str]], list[tuple[str, str]]]]:
    """Each signal's label and block, the blocks that it feeds, and the outputs that it is shown as."""
    blocks = diagram.syslist
    block_of = [k for k, block in enumerate(blocks) for _ in range(block.ninputs)]
    feeds = np.hstack([diagram.input_map, diagram.connect_map])
    summed = np.count_nonzero(feeds, axis=1) > 1
    for block, first in zip(blocks, diagram.input_offset, strict=True):
        if (signs := _signs(block)) is not None:
            feeds[first : first + block.ninputs] *= signs[:, None]
            summed[first : first + block.ninputs] = True
    # An output may also be a block's input, which is then shown as the signals that feed it.
    direct, tapped = np.hsplit(diagram.output_map, [diagram.connect_map.shape[1]])
    exports = np.hstack([np.zeros((len(direct), diagram.ninputs)), direct])
    if tapped.size:
        exports += tapped @ np.hstack([diagram.input_map, diagram.connect_map])
    sources: list[tuple[str, int | None]] = [(label, None) for label in diagram.input_labels]
    sources += [(label, k) for k, block in enumerate(blocks) for label in block.output_labels]
    feeding = {k for (_, k), column in zip(sources, feeds.T, strict=True) if column.any()}
    # A drive gives out every signal that it has.
    every = diagram.noutputs > _FEW_OUTPUTS and all(hasattr(block, "node") for block in blocks)
    for (label, k), fed, given in zip(sources, feeds.T, exports.T, strict=True):
        targets = [(block_of[row], _written(fed[row], summed[row])) for row in np.flatnonzero(fed)]
        shown = k is not None and (not every or k not in feeding or label in _principal(blocks[k].node))
        rows = np.flatnonzero(given * shown)
        outputs = [(diagram.output_labels[r], _written(given[r], np.count_nonzero(exports[r]) > 1)) for r in rows]
        yield label, k, list(dict.fromkeys(targets)), outputs


def _written(gain: float, summed: Any) -> str:
    if abs(gain) == 1:
        return "−" if gain < 0 else "+" * bool(summed)
    return f"{gain:{'+' * bool(summed)}.3g}".replace("-", "−", int(gain < 0))


def _principal(node: Any) -> list[str]:
    """A fuse's temperature, and a shaft's speed."""
    ports = [fuse.temperature] if (fuse := node.role(roles.Fuse)) else []
    ports += [port for port, unit in node.outputs.items() if unit == "rad/s" and node.role(roles.Shaft)]
    return [node.label(port) for port in ports]
