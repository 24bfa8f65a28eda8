"""Firm classes, and the additive models on them: `classify`, `cre` and `grouped_akm`."""
