"""Calibration on live devices."""
