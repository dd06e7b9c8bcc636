"""The closed forms that elements share: PWM, link pulses, shaft, thermal network and the inverse bridge map."""
