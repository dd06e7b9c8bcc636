"""Fitting the parameters of a model to measurements.

`fit_fuse` fits a fuse to its time-to-trip curve. It screens the points with `fit_points`, and then fits either a Foster
network (`fit_lags`, on the model in `trip_time_model`) or one lag with a resistance law (`fit_law`).

`calibrate` fits any parameters of a drive to `Measurement`s from the bench, and returns a `Calibration`.
"""
