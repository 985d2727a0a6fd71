"""Everything that touches llvmlite: optimising IR, making an object of it, and linking that.

Several of llvmlite's objects end the process if they are reused, or freed in the wrong order. So
each is made for one job and closed here, and only `Library` outlives a call. LLVM also ends the process
when it is refused memory, so each job first makes sure of what it needs, or raises `Unavailable`.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, TypeVar

from interp import system
from interp.process import DefaultFloatMode
from interp.system import Unavailable
from jitvm.compiler.backend import leaks
from jitvm.compiler.backend.c_stack import sheltered
from jitvm.compiler.backend.lock import LOCK
from jitvm.storage import cache as disk

Output = TypeVar("Output")

# Address space, in bytes. glibc's malloc maps 128 MiB to give a thread its next 64.
ROOM_TO_LOAD = 192 << 20
ROOM_TO_WORK = 136 << 20
ROOM_PER_BYTE = 128  # of the IR or the object


class Effort(IntEnum):
    """How hard LLVM works on a module."""

    NONE = 0  # no passes, and the quick code generator
    PLAIN = 1  # code that was written to need no passes
    QUICK = 2  # a few chosen passes
    FULL = 3  # all of O2, with its loop passes and vectorisers


CODE_GENERATOR_LEVELS = {Effort.NONE: 0, Effort.PLAIN: 1, Effort.QUICK: 1, Effort.FULL: 2}
PASSES = {
    Effort.PLAIN: ["always_inliner"],
    Effort.QUICK: ["instruction_combine", "simplify_cfg"],
}


def _job(size: int, work: Callable[[Any], Output]) -> Output:
    """Give `llvmlite.binding` to `work`, whose input has `size` bytes."""

    def checked() -> Output:
        try:
            llvm = _binding()
            _require_room(ROOM_TO_WORK + ROOM_PER_BYTE * size)
            try:
                llvm.check_jit_execution()  # each time, since a process may give up the right later
            except OSError:
                raise Unavailable("the system refuses executable memory") from None
            with DefaultFloatMode():
                return work(llvm)
        except MemoryError:
            raise Unavailable("too little memory is left for LLVM") from None

    with LOCK:
        return sheltered(checked)


def _require_room(size: int) -> None:
    if not system.has_room(size):
        raise Unavailable("too little address space is left for LLVM")


@cache
def _binding() -> Any:
    if "llvmlite.binding" not in sys.modules:
        _require_room(ROOM_TO_LOAD + ROOM_TO_WORK)
    try:
        import llvmlite.binding as llvm
    except (ImportError, OSError) as error:
        missing = isinstance(error, ModuleNotFoundError)
        raise Unavailable("llvmlite is not installed" if missing else f"llvmlite: {error}") from None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    # Lay out a loop's rare blocks elsewhere. This reaches other users of llvmlite, and changes only layout.
    llvm.set_option("jitvm", "-force-loop-cold-block")
    return llvm


@cache
def _host() -> tuple[str, str, str]:
    llvm = _binding()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # where LLVM cannot list them, the processor's name implies them
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def identity() -> str:
    """All that shapes machine code besides its IR: the processor, and the versions of llvmlite and LLVM."""
    return _job(0, lambda llvm: repr((_host(), sys.modules["llvmlite"].__version__, llvm.llvm_version_info)))


@cache
def _machine(target: tuple[str, str, str], level: int) -> Any:
    triple, cpu, features = target
    return (
        _binding()
        .Target.from_triple(triple)
        .create_target_machine(cpu, features, opt=level, reloc="pic", codemodel="small")
    )


def _emit(ir: str, effort: Effort, emit: Callable[[Any, Any], Output]) -> Output:
    """Parse and optimise a module, and give it and the target machine to `emit`."""

    def work(llvm: Any) -> Output:
        machine = _machine(_host(), CODE_GENERATOR_LEVELS[effort])
        # A context of its own, since the global one keeps every constant for ever.
        with llvm.create_context() as context, llvm.parse_assembly(ir, context) as module:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()  # LLVM may hang or crash on invalid IR
            if effort is not Effort.NONE:
                _optimise(llvm, module, machine, effort)
            return emit(module, machine)

    return _job(len(ir), work)


def _optimise(llvm: Any, module: Any, machine: Any, effort: Effort) -> None:
    with llvm.create_pipeline_tuning_options(speed_level=2) as options:
        options.slp_vectorization = True
        with leaks.pass_builder(llvm, machine, options) as builder:
            full = effort is Effort.FULL
            made = builder.getModulePassManager() if full else llvm.create_new_module_pass_manager()
            with leaks.pass_manager(llvm, made) as passes:
                for name in PASSES.get(effort, ()):
                    getattr(passes, f"add_{name}_pass")()
                passes.run(module, builder)


def object_code(ir: str, effort: Effort) -> bytes:
    code: bytes = _emit(ir, effort, lambda module, machine: machine.emit_object(module))
    return code


def cached_code(name: str, make_ir: Callable[[], str], effort: Effort, cached: bool) -> tuple[bytes, bool]:
    """The machine code for the module that `name` stands for, and whether it came from the disk cache."""
    if cached and (found := fetch_code(name, effort)):
        return found, True
    code = object_code(make_ir(), effort)
    if cached:
        disk.store(_key(name, effort), code)
    return code, False


def fetch_code(name: str, effort: Effort) -> bytes | None:
    return disk.fetch(_key(name, effort))


def _key(name: str, effort: Effort) -> str:
    return disk.key(f"{identity()} {effort} {name}")


def listings(ir: str, effort: Effort) -> tuple[str, str]:
    """The IR as the optimiser leaves it, and the assembly made from that."""
    return _emit(ir, effort, lambda module, machine: (str(module), machine.emit_assembly(module)))


class Library:
    """Linked code, which stays mapped for as long as this lives. Names are as in the IR: the linker
    adds Mach-O's underscore itself.
    """

    def __init__(self, objects: Sequence[bytes], imports: Mapping[str, int], exports: Sequence[str]) -> None:
        def link(llvm: Any) -> dict[str, int]:
            # A linker of its own: a shared one keeps 9 KiB of every library it has ever held.
            self._linker = llvm.create_lljit_compiler(use_jit_link=True)
            builder = llvm.JITLibraryBuilder()
            for code in objects:
                builder.add_object_img(code)
            for name, address in imports.items():
                builder.import_symbol(name, address)
            for name in exports:
                builder.export_symbol(name)
            self._tracker = builder.link(self._linker, "code")
            return {name: self._tracker[name] for name in exports}

        self.addresses = _job(sum(map(len, objects)), link)


def python_symbol(name: str) -> int:
    return ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0
