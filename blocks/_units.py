"""The unit of every signal that a block reads or writes."""

_SIGNALS = {
    "": "command slewed_command requested_duty duty requested_coast coast locked limiting",
    "A": "current current_rms supply_current supply_rms estimated_current demanded_current allowed_current share total",
    "V": "link_voltage bus_voltage emf",
    "Ω": "resistance added_resistance fuse_resistance resistance_rise estimated_resistance",
    "H": "inductance",
    "N·m": "torque load_torque delivered_torque",
    "rad/s": "speed",
    "°C": "ambient fuse_temperature estimated_temperature",
    "s": "time_to_trip",
}
UNITS = {signal: unit for unit, signals in _SIGNALS.items() for signal in signals.split()}
