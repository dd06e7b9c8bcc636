"""Stability analysis: equilibria, linear models, margins, step responses and limit cycles.

All of it is of the loop without sensor noise or rounding, under the scenario's last inputs.
"""
