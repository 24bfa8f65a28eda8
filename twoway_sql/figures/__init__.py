"""The figures of fits. Importing a module that uses `registry.figure` adds its figures."""

from . import decomposition, effects, event_study

__all__ = ["decomposition", "effects", "event_study"]
