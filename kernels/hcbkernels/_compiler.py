"""The compiler of the kernels."""

from numba.core.compiler import Compiler

from ._versions import IS_TESTED

PIPELINE: type = Compiler
if IS_TESTED:
    from ._lean_compiler import LeanCompiler

    PIPELINE = LeanCompiler
