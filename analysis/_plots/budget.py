"""The torque budget as a waterfall chart."""

from typing import Any

import numpy as np

from ...blocks._framework import checks as check
from .._tuning.budget import Budget
from .style import BLUE, ORANGE, finish, panels
from .text import caption, literal


def plot_budget(budget: Budget, *, ax: Any = None) -> Any:
    """Draw a bar for each step of a budget: the torque that is left, and the part that the step has cost.

    Parameters
    ----------
    budget : Budget
        From `Tuning.budget`.
    ax : Axes, optional
        By default it is that of a new figure.

    Returns
    -------
    Axes
    """
    check.instance("budget", budget, Budget)
    (panel,) = panels(ax, 1)
    names, torques = list(budget.torques), np.array(list(budget.torques.values()))
    losses = np.maximum(-np.diff(torques, prepend=torques[0]), 0.0)
    rows = np.arange(len(names))
    panel.barh(rows, torques, height=0.65, color=BLUE, label="left")
    panel.barh(rows, losses, height=0.65, left=torques, fill=False, hatch="////", ec=ORANGE, label="lost at this step")
    for row, name, torque, loss in zip(rows, names, torques, losses, strict=True):
        is_best = name == budget.best_change
        text = f"{100 * torque / torques[0]:.0f} %"
        if is_best:
            text += f"; without it, {100 * budget.gains[name]:+.0f} %"
        place: Any = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
        panel.annotate(text, (torque + loss, row), fontsize="small", weight="bold" if is_best else "normal", **place)
    panel.set_yticks(rows, [literal(name) for name in names])
    panel.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, 1.45 * torques.max()))
    finish(panel, "mean torque in the scenarios (N·m)")
    panel.grid(False, axis="y")
    caption(panel, budget.description)
    return panel
