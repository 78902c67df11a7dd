"""Whether this Numba is one whose internals the kernels have been tested with.

``_compiler``, ``_cache``, ``_flat`` and ``_jit`` use them to compile faster, and otherwise fall back to what
Numba documents.
"""

import importlib

import numba

_TESTED = ((0, 61), (0, 68))
_INTERNALS = {
    "caching": ("FunctionCache", "IndexDataCacheFile"),
    "codegen": ("JITCodeLibrary",),
    "imputils": ("impl_ret_borrowed", "impl_ret_new_ref"),
}


def _has_internals() -> bool:
    try:
        modules = {name: importlib.import_module(f"numba.core.{name}") for name in _INTERNALS}
    except ImportError:
        return False
    return all(hasattr(modules[module], name) for module, names in _INTERNALS.items() for name in names)


IS_TESTED: bool = _TESTED[0] <= numba.version_info.short <= _TESTED[1] and _has_internals()
