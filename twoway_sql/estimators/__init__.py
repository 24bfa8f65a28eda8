"""Between clean records and result tables: reduce in SQL, call the kernels, load back.

These modules import numba, so functions import them only when they run.
"""
