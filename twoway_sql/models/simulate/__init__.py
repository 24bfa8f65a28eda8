"""`simulate`, which calls each model's own simulator."""
