"""Products and sums for use inside kernels.

Large products go to SciPy's BLAS, by a named symbol: Numba cannot cache code that holds a function pointer.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from mam.kernels.jit import Floats, helper

binding.add_symbol("mam_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))

_LARGEST_LOOP_PRODUCT = 32


@intrinsic  # type: ignore[untyped-decorator]
def _gemm(_: Any, out: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte, integer = ir.IntType(8), ir.IntType(32)
        address = byte.as_pointer()

        def reference(value: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, value), address)

        def extent(array: Any, axis: int) -> Any:
            return reference(builder.trunc(builder.extract_value(array.shape, axis), integer))

        def storage(array: Any) -> list[Any]:
            stride = builder.extract_value(array.strides, 0)
            width = builder.extract_value(array.shape, 1)
            leading = builder.sdiv(stride, stride.type(8))
            # NumPy leaves the stride of a single row arbitrary.
            leading = builder.select(builder.icmp_signed("<", leading, width), width, leading)
            return [builder.bitcast(array.data, address), reference(builder.trunc(leading, integer))]

        c, a, b = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        plain, one = reference(byte(ord("N"))), reference(ir.DoubleType()(1.0))
        dgemm = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.VoidType(), [address] * 13), "mam_dgemm"
        )
        # BLAS is column-major, so it computes the transposed product.
        sizes = [extent(c, 1), extent(c, 0), extent(a, 1)]
        builder.call(dgemm, [plain, plain, *sizes, one, *storage(b), *storage(a), one, *storage(c)])
        return context.get_dummy_value()

    return types.none(out, left, right), generate


@helper
def add_product(out: Floats, left: Floats, right: Floats) -> None:
    """out += left @ right."""
    rows, inner = left.shape
    columns = right.shape[1]
    if rows * inner * columns > _LARGEST_LOOP_PRODUCT:
        _gemm(out, left, right)
        return
    for i in range(rows):
        for k in range(inner):
            for j in range(columns):
                out[i, j] += left[i, k] * right[k, j]


@helper
def add_multiple(out: Floats, vector: Floats, factor: float) -> None:
    """out += factor * vector, over the length of `vector`."""
    for j in range(len(vector)):
        out[j] += factor * vector[j]


@helper
def add_matrix(out: Floats, matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] += matrix[i, j]


@helper
def total(vector: Floats) -> float:
    result = 0.0
    for j in range(len(vector)):
        result += vector[j]
    return result


@helper
def dot(left: Floats, right: Floats) -> float:
    """The inner product, over the length of `left`."""
    result = 0.0
    for j in range(len(left)):
        result += left[j] * right[j]
    return result
