"""`save_design` and `load_design`. The format is described in docs/design_file.md."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Any

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario
from .._runs.tolerances import Tolerances
from .decode import Decoder, check_keys
from .encode import Encoder
from .toml_file import CommentedTable, read_toml, write_toml

FORMAT_VERSION = 1
_HEADING = "A ptcdrive design. ptcdrive.analysis.load_design reads it."


@dataclass(frozen=True)
class Design:
    """What a design file holds.

    Attributes
    ----------
    system : Drive or Robot
    scenarios : list of Scenario
    tolerances : Tolerances or None
    """

    system: Drive | Robot
    scenarios: list[Scenario]
    tolerances: Tolerances | None


def save_design(
    path: str | PathLike[str],
    system: Drive | Robot,
    scenarios: Scenario | Iterable[Scenario] = (),
    tolerances: Tolerances | None = None,
) -> None:
    """Write a system, its scenarios and its tolerances as a TOML file that a person can read, edit and compare.

    Every number is written in full precision, with its unit in a comment. The file is replaced whole or not at all.

    Parameters
    ----------
    path : str or path
    system : Drive or Robot
        An element of your own is stored by its class's name and its fields.
    scenarios : Scenario or iterable of Scenario, optional
        An input that was given as a function of time is stored as the points that were sampled from it.
    tolerances : Tolerances, optional

    Raises
    ------
    TypeError
        If the system holds code, such as a ``control.nlsys``. The message names the place.
    ValueError
        If the file would be over 16 MiB, or nested more than 32 levels deep.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> save_design("arm.toml", drive, scenarios=[Scenario(30.0, command=1.0, locked=True)])
    >>> load_design("arm.toml").system == drive
    True
    """
    check.instance("system", system, Drive, Robot)
    check.instance("tolerances", tolerances, Tolerances, optional=True)
    scenarios = (scenarios,) if isinstance(scenarios, Scenario) else tuple(scenarios)
    for scenario in scenarios:
        check.instance("each of scenarios", scenario, Scenario)

    encoder = Encoder()
    content = CommentedTable({"format_version": FORMAT_VERSION})
    try:
        for key, value in {"system": system, "scenarios": scenarios, "tolerances": tolerances}.items():
            if value:
                content[key] = encoder.encode(value, key)
        write_toml(path, content, _HEADING)
    except ValueError as error:
        raise ValueError(f"cannot save {path}: {error}") from error


def load_design(path: str | PathLike[str], classes: Iterable[type] = ()) -> Design:
    """Read a file that `save_design` wrote, or one that was edited or written by hand.

    Loading never imports or runs anything that the file names.

    Parameters
    ----------
    path : str or path
    classes : iterable of class, optional
        The classes of your own elements in the design.

    Returns
    -------
    Design
        With ``system``, ``scenarios`` and ``tolerances``.

    Raises
    ------
    ValueError
        For a misspelt or missing key, a wrong type or value, an unknown class, or a newer format. The message names
        the file and the place in it.
    """
    decoder = Decoder([classes] if isinstance(classes, type) else classes)
    try:
        content = read_toml(path)
        _check_version(content.get("format_version"))
        keys = ("format_version", "system", "scenarios", "tolerances")
        check_keys(content, "the top level", known=keys, required=["system"])
        system = decoder.decode(content["system"], "system", Drive | Robot)
        scenarios = decoder.decode(content.get("scenarios", []), "scenarios", list[Scenario])
        given = "tolerances" in content
        tolerances = decoder.decode(content["tolerances"], "tolerances", Tolerances) if given else None
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from error
    return Design(system, list(scenarios), tolerances)


def _check_version(version: Any) -> None:
    if version is None:
        raise ValueError(f"it does not start with format_version = {FORMAT_VERSION}, as a design file does")
    if type(version) is not int or version < 1:
        raise ValueError(f"format_version must be a whole number from 1, got {version!r:.80}")
    if version > FORMAT_VERSION:
        raise ValueError(f"format_version is {version}, and this ptcdrive reads up to {FORMAT_VERSION}; upgrade it")
