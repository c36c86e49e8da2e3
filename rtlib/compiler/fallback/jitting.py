"""Compiling a user's function with numba, so that it fails wherever Python would."""

import types

import numba
from numba.core import analysis, compiler, compiler_machinery, ir, untyped_passes

from ..intake.copies import Copier, python_function


class NumbaCopier(Copier):
    """Jits a copy of each function, with checks of indices and of unassigned variables."""

    def copy(self, value: object) -> object:
        copy = super().copy(value)
        if python_function(value) and isinstance(copy, types.FunctionType):  # still unfinished
            raise ValueError("it is recursive, and could overflow the stack")
        return copy

    def finish(self, copy: types.FunctionType) -> object:
        return numba.njit(
            copy,
            forceinline=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            boundscheck=True,
            pipeline_class=_Compiler,
        )


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _StartAsNone(compiler_machinery.FunctionPass):
    """Numba reads an unassigned variable as zero. Make it None, which raises when it is used."""

    _name = "rtlib_start_as_none"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: compiler.StateDict) -> bool:
        blocks = state.func_ir.blocks
        first, names = blocks[min(blocks)], _maybe_unassigned(blocks)
        for name in sorted(names):
            none = ir.Const(None, first.loc)
            first.prepend(ir.Assign(none, first.scope.get_exact(name), first.loc))
        return bool(names)


def _maybe_unassigned(blocks: dict[int, ir.Block]) -> set[str]:
    """The variables that are live at the entry: some path reads them before it assigns them."""
    uses, assignments = analysis.compute_use_defs(blocks)
    live = {label: set(names) for label, names in uses.items()}
    for _ in blocks:  # a path without loops passes each block at most once
        for label, block in blocks.items():
            for following in block.terminator.get_targets():
                live[label] |= live[following] - assignments[label]
    return live[min(blocks)]


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_StartAsNone, untyped_passes.FixupArgs)
        passes.finalize()
        return [passes]
