"""The names that pickles use: public ones from now on, and where the names in older pickles lead.

A pickle finds each class by its module and its name. From format version 3 on, that module is always one of the three
public packages, so private code is free to move. Versions 1 and 2 named private modules, and also stored the engine's
own objects. Every such name is in the table below, and leads to one of three things:

- a public class, if it has that name;
- a conversion, if it is in `_CONVERSIONS`;
- a `StoredObject`, which only holds the pickled data, for `systems/_migration` to read.

A name that its old module still has today keeps today's meaning. `tests/stored` shows whether that still opens.
"""

import importlib
import importlib.util
import pkgutil
import sys
import types
from functools import cache, partial
from typing import Any, Self

_ROOT = __name__.partition(".")[0]

# What pickles of versions 1 and 2 can name, by the module that they give for it.
_OLD_NAMES = {
    "analysis._capacitor": "CapacitorSize LinkRipple Waveform",
    "analysis._characteristics": "DutyCurves",
    "analysis._circuit.capacitor": "CapacitorSize LinkRipple Waveform",
    "analysis._circuit.characteristics": "DutyCurves",
    "analysis._circuit.ripple": "CapacitorRipple",
    "analysis._cycle": "LimitCycle",
    "analysis._data.fit": "FuseFit",
    "analysis._data.fit_points": "FitError",
    "analysis._data.table": "TableError",
    "analysis._firmware": "SmartMotorConstants",
    "analysis._firmware.smartmotor": "SmartMotorConstants",
    "analysis._fit": "FitError FuseFit",
    "analysis._linear": "LinearModel Pole",
    "analysis._loop": "LimiterLoop",
    "analysis._mismatch": "ErrorMargin",
    "analysis._operating": "NoOperatingPoint OperatingPoint",
    "analysis._report": "StabilityReport",
    "analysis._ripple": "CapacitorRipple",
    "analysis._runs.sweep": "Failure Sweep",
    "analysis._runs.tolerances": "Absolute MonteCarlo Tolerances",
    "analysis._stability.cycle": "LimitCycle",
    "analysis._stability.linear": "LinearModel Pole",
    "analysis._stability.loop": "LimiterLoop",
    "analysis._stability.mismatch": "ErrorMargin",
    "analysis._stability.operating": "NoOperatingPoint OperatingPoint",
    "analysis._stability.report": "StabilityReport",
    "analysis._stability.step": "StepResponse",
    "analysis._step": "StepResponse",
    "analysis._sweep": "Failure Sweep",
    "analysis._table": "TableError",
    "analysis._tolerances": "MonteCarlo Tolerances",
    "analysis._tune": "Tuning",
    "analysis._tuner": "TuningError",
    "analysis._tuning.hopeless": "TuningError",
    "analysis._tuning.tune": "Tuning",
    "analysis._tuning.worst": "WorstCase",
    "blocks._bank": (
        "BankMonitor _bank_current _bus_voltage _drop _fair_share _mean_heating _pulse_heating _request "
        "_total_demand _total_draw"
    ),
    "blocks._bridge": "BridgeCurrents HBridge _currents _pulsed_currents _requested_duty",
    "blocks._clamp": "DutyClamp clamp",
    "blocks._correction": "_heat_ratio _mean_square _paired_currents _remember corrected modelled_limit",
    "blocks._datasheet": "FuseDatasheet",
    "blocks._declaration": "Declaration Switch",
    "blocks._delay": "_between follow",
    "blocks._element": "Block Element",
    "blocks._estimate": "Gauge",
    "blocks._fuse": "PTCFuse _climb _derating_factor _resistance _square _temperature _trip_margin _warming",
    "blocks._guard": "check_readings",
    "blocks._limiters": (
        "CurrentLimiter FoldbackLimiter TemperatureLimiter TripTimeLimiter _current_margin _currents _filter _fold "
        "_fold_margin _folding _latched _temperature_margin _temperatures _times _trip_time_margin"
    ),
    "blocks._link": "DCLink _sag _sag_with_esr _voltage",
    "blocks._monitor": (
        "Monitor _applied_time_to_trip _demanded_current _mean_current _resistance _square _time_to_trip "
        "estimated_current estimated_temperature estimated_warming time_to_trip"
    ),
    "blocks._motor": (
        "DCMotor Shaft _acceleration _delivered _emf _joint_torque _resistance _speed _torque _warm_resistance "
        "_warming _winding_temperature"
    ),
    "blocks._node": "Call Node Switch total",
    "blocks._pulses": "Source",
    "blocks._pwm": "Pwm",
    "blocks._sensor": "Sensor _change _reading",
    "blocks._shaft": "Shaft _acceleration _held _joint_torque _position _speed _stop_margin _travel",
    "blocks._slew": "SlewLimiter _slew slew_rate",
    "blocks._sum": "total",
    "blocks._table": "Table",
    "blocks._thermal": "Thermal lag_rate lagged_temperature",
    "systems._curve": "Curve Traced",
    "systems._drive": "Drive _delivered",
    "systems._engine.flatten": "_weighted_sum",
    "systems._engine.order": "approach",
    "systems._engine.process": "SimulationError",
    "systems._engine.program": "Flag Program Stage State",
    "systems._engine.python_call": "PythonCall",
    "systems._flatten": "_weighted_sum",
    "systems._model": "Model",
    "systems._program": "Flag Program Stage",
    "systems._robot": "Bank Robot",
    "systems._run": "Event Run Summary",
    "systems._scenario": "Scenario",
    "systems._simulation": "Simulation SimulationError at_rest",
}

# What takes the place of an old private name, in the form of `pkgutil.resolve_name`.
_CONVERSIONS = {
    "Absolute": "builtins:str",
    "Block": f"{_ROOT}.systems._migration.version2:rebuild_block",
    "Table": f"{__package__}.frozen_dict:FrozenDict",
    "Traced": f"{_ROOT}.systems._curve:SampledCurve",
}


class StoredObject:
    """Stands in for a private class or function that an old pickle names.

    Attributes
    ----------
    fields : tuple
        The members of a named tuple, in order. The attributes of any other object keep their own names.
    """

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> Self:
        self = super().__new__(cls)
        self.fields = fields
        return self


def publish(package: str) -> None:
    """Make a public package's classes pickle under its name, and let old pickles find what it used to hold."""
    module = sys.modules[package]
    for name in module.__all__:
        if isinstance(item := getattr(module, name), type):
            item.__module__ = package
            for attribute, member in vars(item).items():  # a block pickles as a call of `Element.block`
                if isinstance(member, types.FunctionType) and not attribute.startswith("_"):
                    member.__module__ = package
    for path, names in _OLD_NAMES.items():
        if f"{_ROOT}.{path}".startswith(f"{package}."):
            # Python calls a module's __getattr__ only for the names that the module does not have today.
            vars(_old_module(f"{_ROOT}.{path}"))["__getattr__"] = partial(_find_old_name, path, names.split())


def _old_module(path: str) -> types.ModuleType:
    """The module at this path or, if there no longer is one, an empty module in its place."""
    if path in sys.modules:
        return sys.modules[path]
    parent = _old_module(path.rpartition(".")[0])
    if hasattr(parent, "__path__") and importlib.util.find_spec(path):
        return importlib.import_module(path)
    return sys.modules.setdefault(path, types.ModuleType(path))


def _find_old_name(path: str, names: list[str], name: str) -> Any:
    if name not in names:
        raise AttributeError(f"module '{_ROOT}.{path}' has no attribute {name!r}")
    if name in _CONVERSIONS:
        return pkgutil.resolve_name(_CONVERSIONS[name])
    package = sys.modules[f"{_ROOT}.{path.partition('.')[0]}"]
    return getattr(package, name) if name in package.__all__ else _stand_in(name)


@cache
def _stand_in(name: str) -> type[StoredObject]:
    return type(name, (StoredObject,), {})
