"""Declaring a function and its options."""

from .function import FUNCTIONS, Function, declare

__all__ = ["FUNCTIONS", "Function", "declare"]
