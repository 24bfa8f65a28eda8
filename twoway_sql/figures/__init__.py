"""The figures of fits. Importing a module that uses `registry.figure` adds its figures."""

from . import classes, decomposition, effects, event_study, mobility_bias

__all__ = ["classes", "decomposition", "effects", "event_study", "mobility_bias"]
