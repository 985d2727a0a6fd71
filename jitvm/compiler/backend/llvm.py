"""Everything that touches llvmlite: optimising IR, making an object of it, and linking that.

Several of llvmlite's objects end the process if they are reused, or freed in the wrong order. So
each is made for one job and closed here, and only `Library` outlives a call.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

import llvmlite
import llvmlite.binding as llvm

from jitvm.compiler.backend.c_stack import with_room
from jitvm.compiler.backend.lock import LOCK
from jitvm.storage import cache as disk

Output = TypeVar("Output")


@cache
def _host() -> tuple[str, str, str]:
    """Raises OSError where the system refuses executable memory."""
    llvm.check_jit_execution()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # Lay out a loop's rare blocks elsewhere. This reaches other users of llvmlite, and changes only layout.
    llvm.set_option("jitvm", "-force-loop-cold-block")
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@cache
def _machine(optimised: bool) -> Any:
    triple, cpu, features = _host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(
        cpu, features, opt=2 if optimised else 0, reloc="pic", codemodel="small"
    )


def _emit(ir: str, optimised: bool, emit: Callable[[Any, Any], Output]) -> Output:
    """Parse and optimise a module, and give it and the target machine to `emit`."""

    def work() -> Output:
        machine = _machine(optimised)
        # A context of its own, since the global one keeps every constant for ever.
        with llvm.create_context() as context, llvm.parse_assembly(ir, context) as module:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()  # LLVM may hang or crash on invalid IR
            if optimised:
                _optimise(module, machine)
            return emit(module, machine)

    with LOCK:
        return with_room(work)


def _optimise(module: Any, machine: Any) -> None:
    with llvm.create_pipeline_tuning_options(speed_level=2) as options:
        options.slp_vectorization = True
        with llvm.create_pass_builder(machine, options) as builder:
            passes = builder.getModulePassManager()
            try:
                passes.run(module, builder)
            finally:
                # llvmlite 0.50 never frees a pass manager: 60 KiB a compile.
                llvm.ffi.lib.LLVMPY_DisposeNewModulePassManger(passes)
                passes.detach()


def object_code(ir: str, optimised: bool, cached: bool) -> tuple[bytes, bool]:
    """The machine code for a module, and whether it came from the disk cache."""
    with LOCK:
        shaped_by = (ir, optimised, _host(), llvmlite.__version__, llvm.llvm_version_info)
        key = disk.key(repr(shaped_by)) if cached else None
        if key and (found := disk.fetch(key)):
            return found, True
    code: bytes = _emit(ir, optimised, lambda module, machine: machine.emit_object(module))
    if key:
        disk.store(key, code)
    return code, False


def listings(ir: str, optimised: bool) -> tuple[str, str]:
    """The IR as the optimiser leaves it, and the assembly made from that."""
    return _emit(ir, optimised, lambda module, machine: (str(module), machine.emit_assembly(module)))


class Library:
    """Linked code, which stays mapped for as long as this lives."""

    def __init__(self, code: bytes, imports: Mapping[str, int], exports: Sequence[str]) -> None:
        with LOCK:
            # A linker of its own: a shared one keeps 9 KiB of every library it has ever held.
            self._linker = llvm.create_lljit_compiler(use_jit_link=True)
            builder = llvm.JITLibraryBuilder().add_object_img(code)
            for name, address in imports.items():
                builder.import_symbol(name, address)
            for name in exports:
                builder.export_symbol(name)
            self._tracker = builder.link(self._linker, "code")
            self.addresses: dict[str, int] = {name: self._tracker[name] for name in exports}


def python_symbol(name: str) -> int:
    return ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0
