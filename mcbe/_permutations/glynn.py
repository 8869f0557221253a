"""Glynn's formula (Eur. J. Comb. 31, 1887),
per A = 2¹⁻ⁿ Σ_δ (∏ δ_i) ∏_k Σ_i δ_i A_ik, over signs δ with δ_0 = 1.

The sign patterns of the last six rows are tabulated and multiplied out as one SIMD vector; those
of the other rows follow a Gray code.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mcbe._matrix.scaling import sinkhorn
from mcbe._support.checks import Array
from mcbe._support.jit import aligned_zeros, instruction, kernel

# The signs of this many rows are tabulated. Their 64 patterns just fit the processor's vector
# registers.
TABLE_ROWS = 6
LANES = 1 << TABLE_ROWS
# Column sums are rebuilt this often, so that rounding cannot build up along the Gray code.
RUN = 256


def _add_products_in_python(table: Array, sums: Array, sign: float, totals: Array) -> None:
    products = sign * (table + sums[:, None]).prod(axis=0)
    totals += products, products**2


@instruction(_add_products_in_python)
def _add_products(context: Any, table: Any, sums: Any, sign: Any, totals: Any) -> Any:
    """With p = sign · ∏_k (table[k] + sums[k]): totals[0] += p and totals[1] += p², lane by lane.

    Written in LLVM's portable vector type, because a loop would keep p in memory, not registers.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, sums, totals = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1, 3)
        )
        vector = ir.VectorType(ir.DoubleType(), LANES)
        index = ir.IntType(32)

        def spread(value: Any) -> Any:
            first = builder.insert_element(ir.Constant(vector, None), value, index(0))
            return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

        def row(array: Any, k: Any) -> Any:
            start = builder.gep(array.data, [builder.mul(k, k.type(LANES))])
            return builder.bitcast(start, vector.as_pointer())

        product = cgutils.alloca_once_value(builder, spread(arguments[2]))
        with cgutils.for_range(builder, sums.nitems) as loop:
            shift = spread(builder.load(builder.gep(sums.data, [loop.index])))
            factor = builder.fadd(builder.load(row(table, loop.index), align=8), shift)
            builder.store(builder.fmul(builder.load(product), factor), product)
        p = builder.load(product)
        for k, term in enumerate((p, builder.fmul(p, p))):
            target = row(totals, sums.nitems.type(k))
            builder.store(builder.fadd(builder.load(target, align=8), term), target, align=8)
        return context.get_dummy_value()

    return types.void(table, sums, types.float64, totals), build


@kernel
def steps(n: int) -> int:
    """The length of the Gray code."""
    return 1 << max(n - 1 - TABLE_ROWS, 0)


@kernel
def partial_sum(P: Array, start: int, stop: int) -> tuple[float, float]:
    """The sum of Glynn's terms, and of their squares, over part of the Gray code."""
    n = len(P)
    tabulated = min(TABLE_ROWS, n - 1)
    table, totals = aligned_zeros(n, LANES, np.float64), aligned_zeros(2, LANES, np.float64)
    parity = np.empty(LANES)
    parity[0] = 1.0
    for bit in range(tabulated):
        half = 1 << bit
        for lane in range(half):
            parity[half + lane] = -parity[lane]
        for k in range(n):
            entry = P[n - 1 - bit, k]
            for lane in range(half):
                table[k, half + lane] = table[k, lane] - entry
                table[k, lane] += entry
    sums = np.empty(n)
    total = squares = 0.0
    for first in range(start, stop, RUN):
        code = first ^ (first >> 1)
        sums[:] = 0.0
        for i in range(n - tabulated):
            delta = -1.0 if (code << 1) >> i & 1 else 1.0
            for k in range(n):
                sums[k] += delta * P[i, k]
        totals[:] = 0.0
        for step in range(first, min(first + RUN, stop)):
            if step > first:
                bit = 0
                while not step >> bit & 1:
                    bit += 1
                delta = 2.0 if step >> (bit + 1) & 1 else -2.0
                for k in range(n):
                    sums[k] += delta * P[bit + 1, k]
            _add_products(table, sums, -1.0 if step & 1 else 1.0, totals)
        for lane in range(1 << tabulated):
            total += parity[lane] * totals[0, lane]
            squares += totals[1, lane]
    return total, squares


@kernel
def complex_partial_sum(P: Array, start: int, stop: int) -> tuple[float, float]:
    """The same for a Hermitian matrix, whose terms' imaginary parts cancel."""
    n = len(P)
    tabulated = min(TABLE_ROWS, n - 1)
    lanes = 1 << tabulated
    table, parity = np.zeros((2, n, lanes)), np.ones(lanes)
    for lane in range(lanes):
        for bit in range(tabulated):
            delta = -1.0 if lane >> bit & 1 else 1.0
            parity[lane] *= delta
            for k in range(n):
                table[0, k, lane] += delta * P[n - 1 - bit, k].real
                table[1, k, lane] += delta * P[n - 1 - bit, k].imag
    sums, real, imaginary = np.empty(n, np.complex128), np.empty(lanes), np.empty(lanes)
    total = squares = 0.0
    for step in range(start, stop):
        code = (step ^ (step >> 1)) << 1
        changed = code ^ (((step - 1) ^ ((step - 1) >> 1)) << 1)
        fresh = (step - start) % RUN == 0
        if fresh:
            sums[:] = 0.0
        for i in range(n - tabulated):
            if fresh or changed >> i & 1:
                delta = (-1.0 if code >> i & 1 else 1.0) * (1 if fresh else 2)
                for k in range(n):
                    sums[k] += delta * P[i, k]
        for lane in range(lanes):
            real[lane], imaginary[lane] = -parity[lane] if step & 1 else parity[lane], 0.0
        for k in range(n):
            x, y = sums[k].real, sums[k].imag
            for lane in range(lanes):
                a, b = table[0, k, lane] + x, table[1, k, lane] + y
                real[lane], imaginary[lane] = (
                    real[lane] * a - imaginary[lane] * b,
                    real[lane] * b + imaginary[lane] * a,
                )
        for lane in range(lanes):
            total, squares = total + real[lane], squares + real[lane] ** 2 + imaginary[lane] ** 2
    return total, squares


@kernel
def small_log_permanent(A: Array) -> float:
    """ln per A in one call, for a small matrix with a unit diagonal and entries ≥ 0."""
    n = len(A)
    if n <= 2:
        return math.log1p(A[0, 1] ** 2) if n == 2 else 0.0
    P, _, log_scale = sinkhorn(A, 0.3)
    total, _ = partial_sum(P, 0, steps(n))
    return log_scale + math.log(total) - (n - 1) * math.log(2)
