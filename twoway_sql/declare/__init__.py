"""Declaring a function and its options."""

from .function import FUNCTIONS, Function, checked_connection, declare

__all__ = ["FUNCTIONS", "Function", "checked_connection", "declare"]
