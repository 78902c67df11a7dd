"""``_flat`` through Numba's internals, since ``reshape`` and ``view`` take a second to compile."""

from typing import Any

import numpy as np
from numba import types
from numba.core.imputils import impl_ret_borrowed, impl_ret_new_ref
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_FLAT = types.Array(types.float64, 1, "C")


def _is_packed(kind: Any) -> bool:
    return kind.layout == "C" and kind.dtype in (types.float64, types.complex128)


def _view(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    source = context.make_array(kind)(context, builder, value)
    view = context.make_array(_FLAT)(context, builder)
    size = source.nitems.type(kind.dtype.bitwidth // 64)
    itemsize = source.nitems.type(8)
    data = builder.bitcast(source.data, view.data.type)
    populate_array(view, data, [builder.mul(source.nitems, size)], [itemsize], itemsize, source.meminfo)
    return view._getvalue()


@intrinsic
def flat_output(typing_context: Any, out: Any) -> Any:
    """A view to write to. Only C-contiguous float64 and complex128 arrays have one."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, _FLAT, _view(context, builder, out, arguments[0]))

    return (_FLAT(out), lower) if _is_packed(out) and out.mutable else None


@intrinsic
def flat_input(typing_context: Any, values: Any) -> Any:
    """A view to read, or a copy of an array that has none."""
    dtype = np.complex128 if isinstance(values.dtype, types.Complex) else np.float64
    packed = types.Array(types.complex128 if dtype is np.complex128 else types.float64, values.ndim, "C")

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _is_packed(values):
            return impl_ret_borrowed(context, builder, _FLAT, _view(context, builder, values, arguments[0]))
        copy = context.compile_internal(builder, lambda x: x.copy().astype(dtype), packed(values), arguments)
        return impl_ret_new_ref(context, builder, _FLAT, _view(context, builder, packed, copy))

    return _FLAT(values), lower
