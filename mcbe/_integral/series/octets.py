"""Eight doubles as one value in a kernel, for the series' loops, which are too short for Numba.

They are LLVM's portable vectors. Arrays must be flat and contiguous, and indices are unchecked.
With the compiler off they are NumPy arrays, and each instruction is the Python above it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from mcbe._support.jit import instruction

# Doubles that fill the widest registers, of 512 bits.
OCTET = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), OCTET)


class _Octet(types.Type):
    def __init__(self) -> None:
        super().__init__("Octet")


_octet = _Octet()
register_model(_Octet)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of the array in the first argument, at the index in the second."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(data, [index]), _DOUBLES.as_pointer())


@instruction(lambda array, index: array[index : index + OCTET].copy())
def load(context: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_DOUBLES)

    return _octet(array, index), build


@instruction(lambda array, index, octet: np.copyto(array[index : index + OCTET], octet))
def store(context: Any, array: Any, index: Any, octet: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, index, octet), build


@instruction(lambda number: np.full(OCTET, number))
def spread(context: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lane = ir.IntType(32)
        first = builder.insert_element(_DOUBLES(ir.Undefined), values[0], lane(0))
        return builder.shuffle_vector(first, first, ir.VectorType(lane, OCTET)(None))

    return _octet(types.float64), build


@instruction(np.multiply)
def times(context: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values, flags=("contract",))

    return _octet(left, right), build


@instruction(np.add)
def plus(context: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=("contract",))

    return _octet(left, right), build
