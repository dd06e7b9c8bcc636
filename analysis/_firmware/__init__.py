"""What goes into the microcontroller: a C header translated from the equations, and SmartMotorLib's constants."""
