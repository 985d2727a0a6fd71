"""The VM that embedders hold: calls, globals, memories, input, output and limits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import BuiltinFunctionType
from typing import IO, TYPE_CHECKING, Any, Literal

from interp.errors import LoadError, Location
from interp.host import from_cell, plain_number, to_cell
from interp.program import Program
from interp.state import Limits
from jitvm.host.adapters import flat_view
from jitvm.host.foreign import imported_globals, resolve_imports
from jitvm.host.streams import as_bytes, read_from, stream_to
from jitvm.result import Result, Stats
from jitvm.tiers.machine import Machine
from jitvm.tiers.options import Options
from jitvm.tiers.runner import Runner

if TYPE_CHECKING:
    from jitvm.host.wasi.grants import Wasi
    from jitvm.host.wasi.process import Process


class VM:
    """A program's state and its native code, kept from call to call.

    imports    the functions that the program imports, by name: Python callables or ctypes pointers.
               A module's names are "module.name", and its imported globals are given as numbers
    jit        compile hot code
    check      True replays all native work in the interpreter, "spot" a sample of it; both imply `jit`
    threshold  how often a loop turns or a function is called before it is compiled, then and there
               (by default the hottest code is compiled first, in the background)
    fuel       the most instructions that one run or call may take (no limit)
    timeout    the most seconds that one run or call may take (no limit)
    limits     a `Limits`, for memory, stack, call depth and output
    input      text, bytes or an open file (empty)
    output     an open file, or a function of text, to stream to (captured in `output`)
    cache      keep compiled code on disk for later processes
    wasi       a `Wasi`, for a WebAssembly module's arguments, environment and folders (none of them)

    One thread may use a VM at a time. Any thread may call `interrupt`.
    """

    def __init__(
        self,
        program: Program,
        imports: Mapping[str, Any] | None = None,
        *,
        jit: bool = True,
        check: bool | Literal["spot"] = False,
        threshold: int | None = None,
        fuel: int | None = None,
        timeout: float | None = None,
        limits: Limits | None = None,
        input: str | bytes | IO[Any] = b"",
        output: IO[Any] | Callable[[str], object] | None = None,
        cache: bool = True,
        wasi: Wasi | None = None,
    ) -> None:
        require_program(program)
        if check not in (False, True, "spot"):
            raise ValueError(f"check must be False, True or 'spot', not {check!r}")
        fuel, timeout = _allowance(fuel, timeout)
        threshold = _count("threshold", threshold, 1)
        if limits is not None:
            limits = _limits(limits)
        if imports is not None and not isinstance(imports, Mapping):
            raise TypeError(f"imports must map names to functions, not be a {type(imports).__name__}")
        self.program = program
        self._captured = bytearray()
        sink = self._captured.extend if output is None else stream_to(output)
        options = Options(jit, check, threshold, cache)
        self._process: Process | None = None
        if wasi is not None or (program.dialect == "wasm" and program.imports):
            from jitvm.host.wasi.linking import link

            self._process, imports = link(program, wasi, imports or {}, input, output)
        self._entry: tuple[int, list[int]] | None = None
        self._given_globals = imported_globals(program, imports or {})
        self._machine = Machine(
            program, resolve_imports(program, imports or {}), limits or Limits(), options, sink
        )
        if isinstance(input, str | bytes | bytearray):
            self._machine.input.feed(as_bytes(input))
        elif hasattr(input, "read1") or hasattr(input, "readline"):
            self._machine.input.refill = partial(read_from, input, self._machine.output.flush)
        else:
            raise TypeError(f"input must be text, bytes or an open file, not {type(input).__name__}")
        self._runner = Runner(self._machine, self._captured, fuel, timeout)
        self._functions: dict[str, Callable[..., Any]] = {}
        self._compiled = False
        self._start()

    def run(self) -> Result:
        """Run the program's main function. Globals and memories keep what earlier runs left."""
        result: Result = self._runner.run(*entry_of(self))
        return result

    def call(self, name: str, /, *arguments: Any) -> Any:
        """Call an exported function with numbers and arrays. Returns None, a number, or a tuple of several.

        An array is any contiguous buffer of the declared elements. It is not copied, and is held only
        until the call ends.
        """
        return (self._functions.get(name) or self.function(name))(*arguments)

    def function(self, name: str) -> Callable[..., Any]:
        """An exported function as a plain callable, which is the quickest way to call it.

        After `compile` it is a built-in function that goes straight to native code.
        """
        if not isinstance(known := self._functions.get(name), BuiltinFunctionType):
            index, runner = self._export(name), self._runner
            entry = runner.native_entry(index, may_compile=self._compiled)
            self._functions[name] = entry or known or runner.callable(index)
        return self._functions[name]

    def resume(self, *, fuel: int | None = None, timeout: float | None = None) -> Any:
        """Go on after OutOfFuel, Timeout or Interrupted, and return what `run` or `call` would have.

        The run gets the VM's fuel and time anew, or those given here.
        """
        return self._runner.resume(*_allowance(fuel, timeout))

    def compile(self) -> None:
        """Compile every function now, with all of its paths, so that no later call has to warm up.

        This takes about a second for every few thousand instructions, unless the cache has the code.
        Without `jit`, or where native code cannot be had, it does nothing.
        """
        with self._runner.access(unless_running="compile"):
            self._machine.tiering.compile_everything()
            self._compiled = True
            for name in [*self._functions] or [*self._machine.shared.exports][:1]:
                self.function(name)  # the first also compiles the native entry

    def interrupt(self) -> None:
        """Make the run in progress raise Interrupted soon. Does nothing if there is none."""
        self._runner.interrupt()

    def reset(self) -> None:
        """Put globals, memories, output and counts back to the start. Bound buffers and code stay.

        A module's start function runs again.
        """
        self._runner.reset()
        self._start()

    def _start(self) -> None:
        state = self._machine.state
        if self._process:
            self._process.start(state, self._machine.input, self._machine.output)
        for index, cell in enumerate(self._given_globals, state.globals_at):
            state.cells[index] = cell
        if self.program.linkage.start:
            self._runner.start(self.program.linkage.start)

    def get_global(self, name: str) -> int | float:
        """A global's value, read as its declared type. Raises KeyError if there is no such global."""
        index = _index("global", name, self.program)
        state = self._machine.state
        with self._runner.access():
            return from_cell(state.cells[state.globals_at + index], self.program.globals[index].type)

    def set_global(self, name: str, value: float) -> None:
        """Change a global. The value must fit its declared type."""
        index = _index("global", name, self.program)
        if index in self.program.linkage.fixed_globals:
            raise ValueError(f"global {name!r} is immutable")
        state = self._machine.state
        cell = to_cell(value, self.program.globals[index].type, f"global {name!r}")
        with self._runner.access():
            state.cells[state.globals_at + index] = cell

    def memory(self, name: str) -> memoryview:
        """A live view of a memory's bytes, at its present size.

        A module's table is a memory too, of 8 bytes an element. One that holds functions is read-only.
        """
        view = self._machine.state.memory(index := _index("memory", name, self.program))
        return view.toreadonly() if index in self.program.linkage.fixed_memories else view

    def bind(self, name: str, buffer: Any) -> None:
        """Make a contiguous buffer the external memory `name`, without copying it.

        The VM holds the buffer, so that it cannot be resized or closed, until the name is bound
        again. None unbinds.
        """
        index = _index("memory", name, self.program)
        if not self.program.memories[index].external:
            raise ValueError(f"memory {name!r} is the program's own; only an external memory can be bound")
        if index in self._runner.loans.slots:
            raise ValueError(f"memory {name!r} holds an array parameter; pass the buffer as an argument")
        view = flat_view(name, b"" if buffer is None else buffer)
        with self._runner.access(unless_running="bind"):
            if self._runner.loans.is_own(view):
                raise ValueError(f"cannot bind {name!r} to a memory of this same VM")
            self._machine.bind(index, view)

    def feed(self, data: str | bytes) -> None:
        """Add to the program's input."""
        with self._runner.access():
            self._machine.input.feed(as_bytes(data))

    @property
    def output(self) -> str:
        """What was captured since `run`, `reset` or `take_output`."""
        return self._captured.decode(errors="replace")

    def take_output(self) -> str:
        """Return the captured output, and forget it."""
        text = self.output
        self._captured.clear()
        return text

    @property
    def stats(self) -> Stats:
        """Totals since the VM was made or reset. Calls that stay native are too short to time."""
        return self._runner.stats()

    def _export(self, name: str) -> int:
        exports = self._machine.shared.exports
        if name not in exports:
            raise KeyError(f"no exported function {name!r}; the program exports {_some(list(exports))}")
        return exports[name]


def stand_at_start(vm: VM, call: Sequence[Any]) -> int:
    """For jitvm's own tools: stand before main, or `call`, a name and arguments. Gives the function."""
    if not call:
        index, cells = entry_of(vm)
        vm._machine.start(index, cells)
        return index
    vm._runner.stand_at(index := vm._export(call[0]), call[1:])
    return index


def machine_of(vm: VM) -> Machine:
    """The machine inside a VM, for jitvm's own tools."""
    return vm._machine


def entry_of(vm: VM) -> tuple[int, list[int]]:
    """The function that `run` starts with, and the cells of its arguments."""
    if vm._entry:
        return vm._entry
    if vm.program.main is None:
        raise LoadError("the program has no main function to run", Location(vm.program.name))
    return vm.program.main, []


def set_entry(vm: VM, function: int, arguments: list[int]) -> None:
    vm._entry = function, arguments


def require_program(program: Program) -> Program:
    if not isinstance(program, Program):
        raise TypeError(f"expected a Program from load, assemble or Builder, not {type(program).__name__}")
    return program


def _count(name: str, value: Any, least: int, most: int = 1 << 200) -> Any:
    if value is None:
        return None
    if not isinstance(value := plain_number(value), int):
        raise TypeError(f"{name} must be an int, not {type(value).__name__}")
    if not least <= value <= most:
        raise ValueError(
            f"{name} must be at least {least}" if value < least else f"{name} must be at most {most:,}"
        )
    return value


def _limits(limits: Limits) -> Limits:
    if not isinstance(limits, Limits):
        raise TypeError(f"limits must be a jitvm.Limits, not {type(limits).__name__}")
    if None in (limits.memory, limits.stack, limits.call_depth):
        raise TypeError("of the limits, only output may be None")
    return Limits(
        _count("limits.memory", limits.memory, 0, 1 << 44),
        _count("limits.stack", limits.stack, 1, 1 << 30),
        _count("limits.call_depth", limits.call_depth, 1),
        _count("limits.output", limits.output, 0),
    )


def _allowance(fuel: int | None, timeout: float | None) -> tuple[int | None, float | None]:
    if timeout is not None and not hasattr(timeout, "__float__"):
        raise TypeError(f"timeout must be a number of seconds, not {type(timeout).__name__}")
    if timeout is not None and not timeout >= 0:
        raise ValueError(f"timeout must be zero or more seconds, not {timeout!r}")
    return _count("fuel", fuel, 0), plain_number(timeout)


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "") or "none"


def _index(what: str, name: str, program: Program) -> int:
    if (public := program.linkage.names.get(what)) is not None:
        if name not in public:
            raise KeyError(f"no {what} {name!r}; the module imports and exports {_some(list(public))}")
        return public[name]
    declared: tuple[Any, ...] = program.globals if what == "global" else program.memories
    for index, item in enumerate(declared):
        if item.name == name:
            return index
    raise KeyError(f"no {what} {name!r}; the program has {_some([item.name for item in declared])}")
