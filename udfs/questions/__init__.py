"""Gaps, firm effects that change, and firms' values."""
