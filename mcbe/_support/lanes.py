"""Sixteen single-precision numbers as one value in a kernel, for loops that Numba vectorises badly.

They are LLVM's portable vectors, with +, −, * and /. A mask is an integer with a bit for each lane.
Arrays must be contiguous, and indices are flat and unchecked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FLOATS, _WORDS, _FLAGS = (
    ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(64), ir.IntType(1))
)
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


@intrinsic
def spread(context: Any, number: Any) -> Any:
    return _operation(_lanes, (number,), lambda builder, x: x)


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    return _operation(_lanes, (array, index), _read)


@intrinsic
def store(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(builder: Any, data: Any, i: Any, x: Any) -> None:
        builder.store(x, _address(builder, data, i, _FLOATS), align=4)

    return _operation(types.void, (array, index, lanes), build)


@intrinsic
def total(context: Any, lanes: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(0), x)

    return _operation(types.float32, (lanes,), build)


@intrinsic
def floor(context: Any, lanes: Any) -> Any:
    return _operation(_lanes, (lanes,), lambda builder, x: _call(builder, "floor", _FLOATS, x))


@intrinsic
def below(context: Any, left: Any, right: Any) -> Any:
    """The mask of left < right."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        return _mask(builder, builder.fcmp_ordered("<", x, y))

    return _operation(types.int64, (left, right), build)


@intrinsic
def lacking(context: Any, words: Any, index: Any, flag: Any) -> Any:
    """The mask of the 64-bit words from `index` on that lack this flag."""

    def build(builder: Any, data: Any, i: Any, bit: Any) -> Any:
        found = builder.and_(_read(builder, data, i, _WORDS), _spread(builder, bit))
        return _mask(builder, builder.icmp_unsigned("==", found, _WORDS(None)))

    return _operation(types.int64, (words, index, flag), build)


@intrinsic
def where(context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    def build(builder: Any, bits: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _FLAGS), x, y)

    return _operation(_lanes, (mask, chosen, other), build)


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def compute(context: Any, left: Any, right: Any) -> Any:
        def build(builder: Any, x: Any, y: Any) -> Any:
            return getattr(builder, instruction)(x, y, flags=("contract",))

        return _operation(_lanes, (left, right), build)

    @overload(symbol)
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
        return (lambda left, right: compute(left, right)) if _lanes in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
