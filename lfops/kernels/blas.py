"""SciPy's BLAS and LAPACK, called in place from compiled code.

Numba's own `np.dot` cannot work on part of a matrix, and it does not cache a function that holds a
ctypes pointer. So the routines' addresses are passed as numbers.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

GEMM, TRSM, GETRF = range(3)  # their places in `routines`
_ROUTINES = ("blas", "gemm"), ("blas", "trsm"), ("lapack", "getrf")


@cache
def routines(is_complex: bool) -> np.ndarray:
    """The addresses, for double precision."""
    names = ((f"scipy.linalg.cython_{lib}", "dz"[is_complex] + name) for lib, name in _ROUTINES)
    return np.array([get_cython_function_address(*name) for name in names], np.uint64)


@intrinsic
def call(typing: Any, routine: Any, arguments: Any) -> Any:
    """Call a Fortran routine with a tuple of (array, index) for arrays and plain values for the
    rest. Integers become its 32-bit ones, which also serve as letters on a little-endian machine.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        from numba.core import cgutils

        pointers, byte = [], ir.IntType(8).as_pointer()
        for k, kind in enumerate(signature.args[1]):
            value = builder.extract_value(given[1], k)
            if isinstance(kind, types.BaseTuple):
                array = context.make_array(kind[0])(
                    context, builder, builder.extract_value(value, 0)
                )
                pointer = builder.gep(array.data, [builder.extract_value(value, 1)])
            else:
                if isinstance(kind, types.Integer):
                    value = context.cast(builder, value, kind, types.int32)
                pointer = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(pointer, byte))
        function = ir.FunctionType(ir.VoidType(), [byte] * len(pointers))
        builder.call(builder.inttoptr(given[0], function.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(routine, arguments), generate
