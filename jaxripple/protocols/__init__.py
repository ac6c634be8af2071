"""Simulations with their measurements: one trial, constant drive, and the IFA ramp."""
