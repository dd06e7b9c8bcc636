"""The heat that a driver can slip in between a monitor's samples.

A shaft that is jammed just after a sample draws a stall's current, while the monitor counts a free one's. It cannot
do so again until the motor has brought it back up to speed, and that current is seen. So speed is a store of unseen
heat, and so is a link's sag, which makes the next reading low. A linear programme finds what each is worth.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...blocks import DCLink
from ...blocks._framework.checks import Array
from .current_tables import Table
from .envelope import HeatCurve, Tangent, lowest, traced

_SLOWED = (1.0, 0.9, 0.7, 0.4)  # shares of its speed to which a load may at once bring the shaft
_FREED = (0.0, 0.25, 0.5, 0.75, 1.0)  # shares of a sample, or of the time to reach speed, that may follow a jam
_COARSE = 0.1  # of the heat
_PATIENCE = 30.0  # s; a store counts as much as that heat would if it came this often


class _Samples(NamedTuple):
    """All that can happen in a sample, by the state at its start (a voltage and a speed's size) and the choice.

    The choices go by the command's direction, the load's doing, and last the table's row.
    """

    seen: Array
    heat: Array
    after: sparse.csr_matrix  # the next state, as shares of the grid's


def along(array: Array, speeds: Array, speed: Array) -> Array:
    """An array whose last axis is the speed, at other speeds."""
    at = np.clip((speed - speeds[0]) / (speeds[1] - speeds[0]), 0, len(speeds) - 1 - 1e-9)
    low = np.take_along_axis(array, at.astype(int), -1)
    return low + (at % 1) * (np.take_along_axis(array, at.astype(int) + 1, -1) - low)


def _run(table: Table, start: Array, way: int, seconds: Array, pushed: float) -> tuple[Array, Array, Array]:
    """Gaining speed one `way` as fast as it can: the speed at the end, and the integrals of heat and supply current."""
    speeds, gaining = table.grid.speeds, np.maximum(table.gaining[..., int(way < 0)] + pushed, 0.0)
    count = min(1 + math.ceil(5 * table.pace * seconds.max()), 100)
    speed, heat, charge, step = start, 0.0, 0.0, seconds / count
    for _ in range(count):
        middle = speed + way * step / 2 * along(gaining, speeds, speed)
        end = np.clip(speed + way * step * along(gaining, speeds, middle), speeds[0], speeds[-1])
        first, second, third = (along(table.heating, speeds, at) ** 2 for at in (speed, (speed + end) / 2, end))
        heat, charge = (
            heat + step * (first + 4 * second + third) / 6,
            charge + step * along(table.supply, speeds, middle),
        )
        speed = end
    return speed, np.asarray(heat), np.asarray(charge)


def _choices(table: Table, period: float, pushed: float) -> list[tuple[Array, Array, Array]]:
    """For each thing that a load may do in a sample: the speed at its end, and the mean heat and supply current."""
    speeds = table.grid.speeds
    start, whole, rest = speeds + np.zeros_like(table.heating), np.array(period), len(speeds) // 2
    found = [(start, table.heating**2, table.supply)]
    for share in _SLOWED:
        ways = [_run(table, share * start, way, whole, pushed) for way in (1, -1)]
        end, heat, charge = (np.where(speeds >= 0, *pair) for pair in zip(*ways, strict=True))
        found.append((end, heat / period, charge / period))
    # Until it is let go from rest, it may be at any speed that it can reach.
    back = _run(table, np.minimum(start, 0.0), -1, whole, pushed)[0]
    places = (back, np.minimum(start, 0.0), 0 * start, start, found[1][0])
    hottest = np.max([along(table.heating, speeds, place) for place in places], axis=0) ** 2
    shares = {0.0, *(1 - freed / max(table.pace * period / 4, 1.0) for freed in _FREED)}
    for share, way in product(sorted(shares), (1, -1)[: 1 + (pushed > 0)]):
        end, heat, charge = _run(table, 0 * start[..., :1], way, (1 - share) * whole, pushed)
        supply = share * table.supply[..., rest : rest + 1] + charge / period
        found.append((end + 0 * start, share * hottest + heat / period, supply + 0 * start))
    return found


def _samples(table: Table, link: DCLink | None, period: float, pushed: float) -> _Samples:
    """With no `link`, the voltage stays as it is read."""
    volts, speeds = np.array(table.grid.voltages), table.grid.speeds
    kept = lasting = 1.0  # the shares of the sag at a sample that are left on average, and at the next
    source = resistance = 0.0
    if link and link.resistance:
        ratio = period / max((link.resistance + link.esr) * link.capacitance, 1e-12)
        kept, lasting, source, resistance = -math.expm1(-ratio) / ratio, math.exp(-ratio), link.voltage, link.resistance
    real = table.behind(kept * volts + (1 - kept) * source, (1 - kept) * resistance)
    end, heat, mean = np.stack([np.array(choice) for choice in _choices(real, period, pushed)], axis=-1)
    last = np.stack([along(real.supply, speeds, end[..., k]) for k in range(end.shape[-1])], axis=-1)
    voltage = lasting * volts[:, None, None, None] + (1 - lasting) * (
        source - resistance * (last + kept * (mean - last))
    )

    sizes = speeds[len(speeds) // 2 :]

    def by_state(array: Array) -> Array:
        array = np.broadcast_to(array, end.shape).transpose(0, 2, 3, 1)
        halves = array[:, len(sizes) - 1 :], array[:, len(sizes) - 1 :: -1]
        return np.concatenate(halves, axis=2).reshape(len(volts) * len(sizes), -1)

    level = np.interp(by_state(voltage).ravel(), volts, np.arange(len(volts)))
    size = np.interp(np.abs(by_state(end)).ravel(), sizes, np.arange(len(sizes)))
    corners = [(np.floor(level) + i, np.floor(size) + j) for i in (0, 1) for j in (0, 1)]
    shares = np.array([(1 - np.abs(level - i)) * (1 - np.abs(size - j)) for i, j in corners])
    columns = np.array([i * len(sizes) + j for i, j in corners]).astype(int)
    used = shares > 0
    after = sparse.csr_matrix(
        (shares[used], (np.nonzero(used)[1], columns[used])), (len(size), len(volts) * len(sizes))
    )
    # If the speed can change much within a sample, the best choice may lie well between those that are tried.
    coarse = 1 + _COARSE * np.clip(table.pace * period - 0.5, 0.0, 1.0)
    return _Samples(by_state(table.seen[..., None] ** 2), coarse * by_state(heat), after)


class Unseen:
    """Each case is a table, the link that it has to itself, and the rad/s² that a load may add."""

    def __init__(self, cases: Sequence[tuple[Table, DCLink | None, float]], period: float, usual: float) -> None:
        each = [_samples(table, link, period, pushed) for table, link, pushed in cases]
        self._usual, self._period = usual, period
        self._seen, self._heat = np.concatenate([(one.seen.ravel(), one.heat.ravel()) for one in each], axis=1)
        sizes = np.concatenate([np.full(len(one.seen), one.seen.shape[1]) for one in each])
        self._firsts, self._state = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        rows = (np.arange(one.seen.size) % len(case[0].grid.duties) for one, case in zip(each, cases, strict=True))
        self._row = np.concatenate(list(rows))
        before = sparse.csr_matrix(sparse.eye(len(sizes)))[self._state]
        self._change = sparse.csr_matrix((sparse.block_diag([one.after for one in each]) - before) / period)

    def curve(self) -> HeatCurve:
        return self._traced(self._heat)

    def of_several(self, count: int, ratio: float) -> HeatCurve:
        """For drives whose currents add up, and are about `ratio` times those seen while nothing is hidden.

        With u what each hides, ``(ratio·Σseen + Σu)² ≤ (1 + e)·(ratio·Σseen)² + (1 + 1/e)·count·Σu²`` for any e > 0.
        """
        hidden = self._traced(np.maximum(np.sqrt(self._heat) - ratio * np.sqrt(self._seen), 0.0) ** 2)
        e = np.geomspace(0.02, 200.0, 21)[:, None]
        slopes = (1 + e) * ratio**2 + (1 + 1 / e) * count * hidden.slopes
        offsets, stored = ((1 + 1 / e[:, :, None]) * count**2 * x for x in (hidden.offsets[:, None], hidden.stored))
        most = count**2 * self._heat.max()
        stored = np.vstack([0 * hidden.stored[0], *stored])
        return lowest(np.append(0.0, slopes), np.append(most, offsets), stored, count**2 * hidden.most_seen)

    def capped(self, seen: float) -> HeatCurve:
        """One level line, for a clamp that keeps each sample within `seen`."""
        size, cap, own = np.sqrt(self._seen), math.sqrt(seen), np.arange(len(self._seen))
        # A choice that is over the cap moves towards a neighbouring duty that is not, or else gives way to coasting.
        partner, share = own - self._row, np.where(size > cap, 0.0, 1.0)
        for step, exists in ((1, np.roll(self._row, -1) > 1), (-1, self._row > 1)):
            near = np.flatnonzero((size > cap) & exists & (np.roll(size, -step) <= cap))
            partner[near], share[near] = near + step, (cap - size[near + step]) / (size[near] - size[near + step])
        mixed = sparse.diags(share) + sparse.csr_matrix((1 - share, (own, partner)), (len(own), len(own)))
        offset, stored, *_ = self._least(heat := mixed @ self._heat, mixed @ self._change, own[:0])
        beyond = np.max((self._heat + self._change @ stored - offset) / np.maximum(size, cap + 1e-9), initial=0.0)
        return HeatCurve(np.zeros(1), np.array([offset]), stored[None], seen, beyond, heat.max(), self._period)

    def _traced(self, heat: Array) -> HeatCurve:
        known = np.empty(0, int)

        def tangent(slope: float) -> Tangent:
            nonlocal known
            offset, stored, rows, shares, known = self._least(heat - slope * self._seen, self._change, known)
            return Tangent(slope, offset, stored, float(shares @ self._seen[rows]), float(shares @ heat[rows]))

        return traced(tangent, float(self._seen.max()), self._usual, 1e-2)

    def _best(self, gains: Array) -> Any:
        """The choice with the most, in each state."""
        tops = np.flatnonzero(gains == np.maximum.reduceat(gains, self._firsts)[self._state])
        return tops[np.searchsorted(tops, self._firsts)]

    def _least(self, gains: Array, change: Any, rows: Any) -> tuple[float, Array, Any, Array, Any]:
        """The least offset, and stores, with which no sample gains. Choices join the programme as they prove to matter.

        Then those choices; the share of the time that a driver spends on each; and the ones that are worth keeping.
        """
        costs = np.append(1.0, np.full(len(self._firsts), 1 / (len(self._firsts) * _PATIENCE)))
        rows = np.union1d(rows, self._best(gains))
        while True:
            matrix = sparse.hstack([-np.ones((len(rows), 1)), change[rows]])
            result = linprog(costs, matrix, -gains[rows], method="highs", options={"presolve": False})
            if not result.success:
                raise RuntimeError(f"the linear programme for the heat between samples failed: {result.message}")
            net = gains + change @ result.x[1:]
            best = self._best(net)
            more = np.union1d(rows, best[net[best] > result.x[0] + 1e-3 * max(self._usual, result.x[0])])
            if len(more) == len(rows):
                offset = max(net.max(), 0.0)
                close = rows[net[rows] > 0.95 * offset - 0.2 * self._usual]
                return offset, result.x[1:], rows, -result.ineqlin.marginals, close
            rows = more
