"""Eight doubles as one value inside kernels, so that eight systems are solved side by side.

A *block* is a C-ordered array of shape (n, LANES), whose rows are single cache lines. LLVM does
not vectorize a short loop behind an indirect index, so the vector type is spelled out here. It
is split into narrower registers on processors that need that.
"""

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import Floats, Integers, helper

LANES = 8
# `exp` treats lower arguments as this, so that products of its results are not slow subnormals.
LOWEST_EXPONENT = -300.0
_INDEX = ir.IntType(32)


def new_block(rows: int) -> Floats:
    """A block of zeros that starts on a cache line."""
    memory = np.zeros((rows + 1) * LANES)
    offset = -memory.ctypes.data // memory.itemsize % LANES
    return memory[offset : offset + rows * LANES].reshape(rows, LANES)


class Vector(types.Type):
    """A cache line of numbers as one value, and the code that is the same at either precision.

    lowest: `exp` treats lower arguments as this.
    log_2: parts that add up to log 2. All but the last are short enough for exact products.
    terms: of the series of `exp`.
    """

    def __init__(self, number: Any, lowest: float, log_2: list[float], terms: int) -> None:
        super().__init__(name=f"twoway_vector_{number}")
        self.number, self.width = number, 512 // number.bitwidth
        self.lowest, self.log_2, self.terms = lowest, log_2, terms
        self.block, self.fraction = types.Array(number, 2, "C"), np.finfo(number.name).nmant
        element = ir.DoubleType() if number == types.float64 else ir.FloatType()
        self.values = ir.VectorType(element, self.width)
        self.words = ir.VectorType(ir.IntType(number.bitwidth), self.width)

    def constant(self, number: float) -> Any:
        return ir.Constant(self.values, [number] * self.width)

    def word(self, bits: int) -> Any:
        return ir.Constant(self.words, [bits] * self.width)

    def repeat(self, builder: Any, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, self.width), ir.Undefined)
        first = builder.insert_element(empty, scalar, _INDEX(0))
        return shuffle(builder, first, empty, [0] * self.width)

    def fused(self, builder: Any, *operands: Any) -> Any:
        """The product of two operands, plus a third."""
        kind = ir.FunctionType(self.values, [self.values] * 3)
        name = f"llvm.fmuladd.v{self.width}f{self.number.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    def series(self, builder: Any, x: Any, coefficients: list[float]) -> Any:
        value = self.constant(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            value = self.fused(builder, value, x, self.constant(coefficient))
        return value

    def exp(self, builder: Any, x: Any, rough: bool = False) -> Any:
        """Write x as n log 2 + r, sum the series of exp r, and add n to the exponent's bits."""
        x = larger(builder, self.constant(self.lowest), x)
        # Adding this rounds to a whole number, and leaves it in the lowest bits.
        shift = self.constant(1.5 * 2.0**self.fraction)
        shifted = self.fused(builder, x, self.constant(1 / math.log(2)), shift)
        whole = builder.fsub(shifted, shift)
        for part in [math.log(2)] if rough else self.log_2:
            x = self.fused(builder, whole, self.constant(-part), x)
        terms = [1 / math.factorial(n) for n in range(6 if rough else self.terms)]
        series = self.series(builder, x, terms)
        exponent = builder.shl(builder.bitcast(shifted, self.words), self.word(self.fraction))
        bits = builder.add(builder.bitcast(series, self.words), exponent)
        return builder.bitcast(bits, self.values)

    def function(self, build: Callable[..., Any], result: Any = None, pair: bool = False) -> Any:
        """For kernels, of one value or a pair. A number stands for itself in every lane."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [
                value
                if kind == self
                else self.repeat(builder, context.cast(builder, value, kind, self.number))
                for value, kind in zip(arguments, signature.args, strict=True)
            ]
            return build(builder, *operands)

        returned = self if result is None else result
        if pair:
            return intrinsic(lambda context, left, right: (returned(left, right), generate))
        return intrinsic(lambda context, value: (returned(value), generate))

    def row_function(
        self, build: Callable[..., Any], result: Any, operand: Any = None, block: Any = None
    ) -> Any:
        """For kernels, of a block, a row and perhaps an operand. `build` gets a pointer."""
        block = self.block if block is None else block

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array, row, *rest = arguments
            data = context.make_array(block)(context, builder, array).data
            row = context.cast(builder, row, signature.args[1], types.intp)
            first = builder.gep(data, [builder.mul(row, row.type(self.width))])
            kind = ir.VectorType(context.get_value_type(block.dtype), self.width)
            return build(builder, builder.bitcast(first, kind.as_pointer()), *rest)

        def typed(array: Any, *rest: Any) -> Any:
            found = isinstance(array, types.Array) and array.copy(readonly=False) == block
            return (result(array, *rest), generate) if found else None

        if operand is None:
            return intrinsic(lambda context, array, row: typed(array, row))
        return intrinsic(lambda context, array, row, x: typed(array, row, operand))

    def define(self, instruction: str, *operations: Callable[..., Any]) -> None:
        """Let kernels use an arithmetic operator between values, or a value and a number."""
        apply = self.function(
            lambda builder, *both: getattr(builder, instruction)(*both, flags=["contract"]),
            pair=True,
        )

        def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the annotations
            if self in (left, right):
                return lambda left, right: apply(left, right)

        for operation in operations:
            overload(operation)(choose)

    def define_arithmetic(self) -> None:
        self.define("fadd", operator.add, operator.iadd)
        self.define("fsub", operator.sub, operator.isub)
        self.define("fmul", operator.mul)
        self.define("fdiv", operator.truediv)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.values)


def shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        left, right, ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    )


def larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def fold(builder: Any, x: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """One number from all lanes, by combining halves."""
    step = x.type.count
    while step := step // 2:
        x = combine(builder, x, shuffle(builder, x, x, [i ^ step for i in range(x.type.count)]))
    return builder.extract_element(x, _INDEX(0))


def read(builder: Any, pointer: Any) -> Any:
    return builder.load(pointer, align=4)


def write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, pointer, align=4)


_SHORT_LOG_2 = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2 = [_SHORT_LOG_2, float(Decimal(2).ln() - Decimal(_SHORT_LOG_2))]
_lanes = Vector(types.float64, LOWEST_EXPONENT, _LOG_2, terms=13)
_lanes.define_arithmetic()


def _fetch(builder: Any, pointer: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    to_read, keep, data = _INDEX(0), _INDEX(3), _INDEX(1)
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), to_read, keep, data])


def _fetch_item(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    place = context.cast(builder, arguments[1], signature.args[1], types.intp)
    _fetch(builder, builder.gep(data, [place]))


def _pack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.Constant(_lanes.values, ir.Undefined)
    for i in range(LANES):
        vector = builder.insert_element(vector, builder.extract_value(arguments[0], i), _INDEX(i))
    return vector


def _lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


# What kernels call. None of these checks its bounds.
Lanes = Any
load: Callable[[Floats, Any], Lanes] = _lanes.row_function(read, _lanes)
store: Callable[[Floats, Any, Lanes], None] = _lanes.row_function(write, types.void, _lanes)
_prefetch = _lanes.row_function(_fetch, types.void)
# Starts to fetch an item of any array, by its place in memory. A place outside it does no harm.
prefetch: Callable[[Any, Any], None] = intrinsic(
    lambda context, array, place: (types.void(array, place), _fetch_item)
)
zeros: Callable[[], Lanes] = intrinsic(lambda context: (_lanes(), lambda *_: _lanes.constant(0.0)))
pack: Callable[[tuple[float, ...]], Lanes] = intrinsic(
    lambda context, values: (_lanes(types.UniTuple(types.float64, LANES)), _pack)
)
total: Callable[[Lanes], float] = _lanes.function(
    lambda builder, x: fold(builder, x, ir.IRBuilder.fadd), types.float64
)
highest: Callable[[Lanes], float] = _lanes.function(
    lambda builder, x: fold(builder, x, larger), types.float64
)
lane: Callable[[Lanes, int], float] = intrinsic(
    lambda context, value, number: (types.float64(_lanes, types.intp), _lane)
)
maximum: Callable[[Lanes, Lanes], Lanes] = _lanes.function(larger, pair=True)
# To a relative error of 4e-16, for arguments up to 700.
exp: Callable[[Lanes], Lanes] = _lanes.function(_lanes.exp)
# To a relative error of 4e-6, from a shorter series.
rough_exp: Callable[[Lanes], Lanes] = _lanes.function(partial(_lanes.exp, rough=True))


@helper
def look_ahead(block: Floats, rows: Integers, position: Any) -> None:
    """Start to fetch the row that a walk along `rows` will need a little after `position`.

    The processor cannot do it, because it cannot predict where each short inner loop ends.
    """
    _prefetch(block, rows[min(np.uint64(position) + np.uint64(24), np.uint64(len(rows) - 1))])
