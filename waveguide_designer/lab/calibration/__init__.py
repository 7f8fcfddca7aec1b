"""A process from the measurements of a test chip: its couplings, its core and its loss."""

from .data import CalibrationData as CalibrationData
