"""Studies that run several estimators, or none."""
