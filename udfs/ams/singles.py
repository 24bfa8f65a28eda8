"""Sixteen single-precision numbers as one value inside kernels: one for each candidate type.

The paper's ten types fill two values of `lanes`, and a sweep with those took three times as long.
Single precision is enough for the log chance of one match, and sums over matches are doubles.
Arrays are C-ordered with shape (n, WIDTH). Nothing here checks its bounds.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from ..lanes import Vector, fold, larger, read, shuffle, write

Singles = NDArray[np.float32]
# The lowest argument of `exp` keeps its results from being slow subnormals.
_singles = Vector(types.float32, lowest=-80.0, log_2=[math.log(2)], terms=7)
_singles.define_arithmetic()
WIDTH = _singles.width


def _log(builder: Any, x: Any) -> Any:
    """Write x as 2ⁿ m with m within a factor √2 of 1, and sum the series of 2 artanh."""
    bits, root_of_half = builder.bitcast(x, _singles.words), _singles.word(0x3F3504F3)
    fraction, one = _singles.word(_singles.fraction), _singles.constant(1)
    whole = builder.ashr(builder.sub(bits, root_of_half), fraction)
    m = builder.bitcast(builder.sub(bits, builder.shl(whole, fraction)), x.type)
    s = builder.fdiv(builder.fsub(m, one), builder.fadd(m, one))
    series = builder.fmul(s, _singles.series(builder, builder.fmul(s, s), [2, 2 / 3, 2 / 5, 2 / 7]))
    whole = builder.sitofp(whole, x.type)
    return _singles.fused(builder, whole, _singles.constant(math.log(2)), series)


def _running(builder: Any, x: Any) -> Any:
    for step in (1, 2, 4, 8):
        order = [lane - step if lane >= step else WIDTH for lane in range(WIDTH)]
        x = builder.fadd(x, shuffle(builder, x, _singles.constant(0), order))
    return x


def _at_most(builder: Any, x: Any, limit: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<=", x, limit), ir.IntType(WIDTH))
    return builder.zext(builder.ctpop(mask), ir.IntType(64))


def _add_to(builder: Any, pointer: Any, value: Any) -> None:
    held = read(builder, pointer)
    write(builder, pointer, builder.fadd(held, builder.fpext(value, held.type)))


def _less(builder: Any, pointer: Any, number: Any) -> Any:
    difference = builder.fsub(read(builder, pointer), _singles.repeat(builder, number))
    return builder.fptrunc(difference, _singles.values)


filled = _singles.function(lambda builder, x: x)
maximum = _singles.function(larger, pair=True)
# For arguments up to 0, with an error below 3e-7.
exp = _singles.function(_singles.exp)
log = _singles.function(_log)
running_sums = _singles.function(_running)
largest = _singles.function(partial(fold, combine=larger), types.float32)
last = _singles.function(
    lambda b, x: b.extract_element(x, ir.IntType(32)(WIDTH - 1)), types.float32
)
# How many lanes are at most a number.
at_most = _singles.function(_at_most, types.int64, pair=True)
# Of arrays of singles.
load = _singles.row_function(read, _singles)
store = _singles.row_function(write, types.void, _singles)
# Of arrays of doubles: add to a row, its largest number, and the row less a number.
_of_doubles = partial(_singles.row_function, block=types.Array(types.float64, 2, "C"))
add_to = _of_doubles(_add_to, types.void, _singles)
largest_in = _of_doubles(lambda b, pointer: fold(b, read(b, pointer), larger), types.float64)
less = _of_doubles(_less, _singles, types.float64)
