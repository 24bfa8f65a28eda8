"""The command line."""

from .program import build_parser, main, run

__all__ = ["build_parser", "main", "run"]
