"""Sixteen single-precision numbers as one value in a kernel, for loops that Numba vectorises badly.

They are LLVM's portable vectors, with +, −, * and /. A mask is an integer with a bit for each lane.
Arrays must be contiguous, and indices are flat and unchecked. With the compiler off they are NumPy
arrays, and each instruction is the Python that stands above it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from mcbe._support.checks import Array
from mcbe._support.jit import instruction

# Single-precision numbers that fill the widest registers, of 512 bits.
LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_LANE_BITS = 1 << np.arange(LANES)
_FAST = ("contract", "reassoc", "nsz")


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _spread(builder: Any, value: Any) -> Any:
    lane, kind = ir.IntType(32), ir.VectorType(value.type, LANES)
    first = builder.insert_element(kind(ir.Undefined), value, lane(0))
    return builder.shuffle_vector(first, first, ir.VectorType(lane, LANES)(None))


def _operation(result: Any, kinds: tuple[Any, ...], build: Callable[..., Any]) -> tuple[Any, Any]:
    """`build(builder, *values)` gets an array as its address, and a float in every lane."""

    def convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Float):
            return _spread(builder, context.cast(builder, value, kind, types.float32))
        return value if kind == _lanes else context.cast(builder, value, kind, types.int64)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(convert(context, builder, *pair) for pair in pairs))

    return result(*kinds), generate


def _address(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _read(builder: Any, data: Any, index: Any, kind: Any = _FLOATS) -> Any:
    return builder.load(_address(builder, data, index, kind), align=4, typ=kind)


def _mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    name, kind = f"llvm.{name}.v{LANES}f32", ir.FunctionType(result, [x.type for x in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, values, fastmath=_FAST)


def _window(array: Array, index: int) -> Array:
    return array.reshape(-1)[index : index + LANES]


@instruction(lambda number: np.full(LANES, number, np.float32))
def spread(context: Any, number: Any) -> Any:
    return _operation(_lanes, (number,), lambda builder, x: x)


@instruction(lambda array, index: _window(array, index).copy())
def load(context: Any, array: Any, index: Any) -> Any:
    return _operation(_lanes, (array, index), _read)


@instruction(lambda array, index, lanes: np.copyto(_window(array, index), lanes))
def store(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(builder: Any, data: Any, i: Any, x: Any) -> None:
        builder.store(x, _address(builder, data, i, _FLOATS), align=4)

    return _operation(types.void, (array, index, lanes), build)


@instruction(np.sum)
def total(context: Any, lanes: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(0), x)

    return _operation(types.float32, (lanes,), build)


@instruction(np.floor)
def floor(context: Any, lanes: Any) -> Any:
    return _operation(_lanes, (lanes,), lambda builder, x: _call(builder, "floor", _FLOATS, x))


@instruction(lambda left, right: (left < right) @ _LANE_BITS)
def below(context: Any, left: Any, right: Any) -> Any:
    """The mask of left < right."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        return _mask(builder, builder.fcmp_ordered("<", x, y))

    return _operation(types.int64, (left, right), build)


@instruction(lambda words, index, flag: (_window(words, index) & flag == 0) @ _LANE_BITS)
def lacking(context: Any, words: Any, index: Any, flag: Any) -> Any:
    """The mask of the 64-bit words from `index` on that lack this flag."""

    def build(builder: Any, data: Any, i: Any, bit: Any) -> Any:
        found = builder.and_(_read(builder, data, i, _WORDS), _spread(builder, bit))
        return _mask(builder, builder.icmp_unsigned("==", found, _WORDS(None)))

    return _operation(types.int64, (words, index, flag), build)


@instruction(lambda mask, chosen, other: np.where(mask & _LANE_BITS, chosen, other))
def where(context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def build(builder: Any, bits: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _FLAGS), x, y)

    return _operation(_lanes, (mask, chosen, other), build)


def _define(symbol: Any, name: str) -> None:
    @intrinsic
    def compute(context: Any, left: Any, right: Any) -> Any:
        def build(builder: Any, x: Any, y: Any) -> Any:
            return getattr(builder, name)(x, y, flags=("contract",))

        return _operation(_lanes, (left, right), build)

    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
        return (lambda left, right: compute(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
