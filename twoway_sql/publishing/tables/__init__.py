"""Fits side by side, as a journal prints them."""
