"""The VM that embedders hold: calls, globals, memories, input, output and limits."""

from __future__ import annotations

import codecs
import io
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from threading import RLock
from typing import IO, Any, Literal, TypeVar

from interp.errors import CallDepthExceeded, Error, Interrupted, LoadError, Location, OutOfFuel, Timeout, Trap
from interp.host import cell_reader, from_cell, to_cell
from interp.interpreter import Stop
from interp.program import Program
from interp.state import ALERT, COUNT, DEPTH, FLOOR, FP, IN_HOST, SP, Limits
from jitvm.machine import Machine, Options
from jitvm.result import Result, Stats

MAX_NESTED_CALLS = 64
Outcome = TypeVar("Outcome")


class VM:
    """A program's state and its native code, kept from call to call.

    imports    the functions that the program imports, by name: Python callables or ctypes pointers
    jit        compile hot code
    check      True replays all native work in the interpreter, "spot" a sample of it; both imply `jit`
    threshold  how often a loop turns or a function is called before it is compiled (1,000)
    fuel       the most instructions that one run or call may take (no limit)
    timeout    the most seconds that one run or call may take (no limit)
    limits     a `Limits`, for memory, stack, call depth and output
    input      text, bytes or an open file (empty)
    output     an open file, or a function of text, to stream to (captured in `output`)
    cache      keep compiled code on disk for later processes

    One thread may use a VM at a time. Any thread may call `interrupt`.
    """

    def __init__(
        self,
        program: Program,
        imports: Mapping[str, Callable[..., Any]] | None = None,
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
    ) -> None:
        if not isinstance(program, Program):
            raise TypeError(
                f"expected a Program from load, assemble or Builder, not {type(program).__name__}"
            )
        if check not in (False, True, "spot"):
            raise ValueError(f"check must be False, True or 'spot', not {check!r}")
        _require_count("threshold", threshold, 1)
        if limits is not None:
            _require_count("limits.memory", limits.memory, 0, 1 << 44)
            _require_count("limits.stack", limits.stack, 1, 1 << 30)
            _require_count("limits.call_depth", limits.call_depth, 1)
            _require_count("limits.output", limits.output, 0)
        self.program = program
        self._allowance = _allowance(fuel, timeout)
        self._captured = bytearray()
        sink = self._captured.extend if output is None else _stream_to(output)
        options = Options(jit, check, threshold, cache)
        self._machine = Machine(program, imports or {}, limits or Limits(), options, sink)
        if isinstance(input, str | bytes | bytearray):
            self._machine.input.feed(_as_bytes(input))
        else:
            self._machine.input.refill = partial(_read_from, input, self._machine.output.flush)
        self._lock = RLock()
        self._running = False
        self._nesting = 0
        self._suspended: int | None = None  # the function whose run `resume` continues
        self._whole_program = False
        self._seconds = 0.0

    def run(self) -> Result:
        """Run the program's main function. Globals and memories keep what earlier runs left."""
        main = self.program.main
        if main is None:
            raise LoadError("the program has no main function to run", Location(self.program.name))
        with self._exclusive("run"):
            self._captured.clear()
            self._begin(main, [], whole_program=True)
            result: Result = self._finish(main)
            return result

    def call(self, name: str, /, *arguments: float) -> Any:
        """Call an exported function. Returns None, a number, or a tuple of several."""
        return self._call(self._export(name), arguments)

    def function(self, name: str) -> Callable[..., Any]:
        """An exported function as a plain callable."""
        return partial(self.call, self.program.functions[self._export(name)].name)

    def resume(self, *, fuel: int | None = None, timeout: float | None = None) -> Any:
        """Go on after OutOfFuel, Timeout or Interrupted, and return what `run` or `call` would have.

        The run gets the VM's fuel and time anew, or those given here.
        """
        _allowance(fuel, timeout)
        with self._exclusive("resume"):
            if self._suspended is None:
                raise Error("there is no stopped run to resume")
            usual_fuel, usual_timeout = self._allowance
            self._machine.allow(
                usual_fuel if fuel is None else fuel, usual_timeout if timeout is None else timeout
            )
            return self._finish(self._suspended, arrived=False)

    def interrupt(self) -> None:
        """Make the run in progress raise Interrupted soon. Does nothing if there is none."""
        if self._running:
            self._machine.state.cells[ALERT] = 1

    def reset(self) -> None:
        """Put globals, memories, output and counts back to the start. Bound buffers and code stay."""
        with self._exclusive("reset"):
            self._machine.state.reset()
            self._machine.output.restart()
            if self._machine.tier:
                self._machine.tier.reset()
            self._captured.clear()
            self._suspended, self._seconds = None, 0.0

    def get_global(self, name: str) -> int | float:
        index = _index("global", name, self.program.globals)
        state = self._machine.state
        with self._shared_with_host():
            return from_cell(state.cells[state.globals_at + index], self.program.globals[index].type)

    def set_global(self, name: str, value: float) -> None:
        index = _index("global", name, self.program.globals)
        state = self._machine.state
        cell = to_cell(value, self.program.globals[index].type, f"global {name!r}")
        with self._shared_with_host():
            state.cells[state.globals_at + index] = cell

    def memory(self, name: str) -> memoryview:
        """A live view of a memory's bytes, at its present size."""
        return self._machine.state.memory(_index("memory", name, self.program.memories))

    def bind(self, name: str, buffer: Any) -> None:
        """Make a contiguous buffer the external memory `name`, without copying it.

        The VM holds the buffer, so that it cannot be resized or closed, until the name is bound
        again. None unbinds.
        """
        index = _index("memory", name, self.program.memories)
        if not self.program.memories[index].external:
            raise ValueError(f"memory {name!r} is the program's own; only an external memory can be bound")
        view = _flat_view(name, b"" if buffer is None else buffer)
        with self._exclusive("bind"):
            state = self._machine.state
            # Native code takes it for granted that the program's own memories overlap nothing.
            own = (
                m.obj
                for m, declared in zip(state.memories, self.program.memories, strict=True)
                if not declared.external
            )
            if any(_owner(view) is storage for storage in own):
                raise ValueError(f"cannot bind {name!r} to a memory of this same VM")
            state.bind(index, view)
            if self._machine.tier:
                self._machine.tier.native.locate_memory(index)

    def feed(self, data: str | bytes) -> None:
        """Add to the program's input."""
        with self._shared_with_host():
            self._machine.input.feed(_as_bytes(data))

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
        tier = self._machine.tier
        native, regions, compiling = tier.totals() if tier else (0, 0, 0.0)
        count = self._machine.state.cells[COUNT]
        return Stats(
            self.program.dialect, count, native, regions, compiling, max(0.0, self._seconds - compiling)
        )

    def _export(self, name: str) -> int:
        exports = self._machine.shared.exports
        if name not in exports:
            raise KeyError(f"no exported function {name!r}; the program exports {_some(list(exports))}")
        return exports[name]

    @contextmanager
    def _shared_with_host(self) -> Iterator[None]:
        if not self._lock.acquire(blocking=False):
            raise Error("this VM is in use by another thread; give each thread its own VM")
        try:
            if self._running and not self._machine.state.cells[IN_HOST]:
                raise Error("this VM is running; only a Python host function may use it meanwhile")
            yield
        finally:
            self._lock.release()

    @contextmanager
    def _exclusive(self, action: str) -> Iterator[None]:
        with self._shared_with_host():
            if self._running:
                raise Error(f"cannot {action} while the VM is running")
            yield

    def _call(self, index: int, arguments: tuple[Any, ...]) -> Any:
        function = self.program.functions[index]
        if len(arguments) != function.arity:
            raise TypeError(f"{function.name}() takes {function.arity} arguments, not {len(arguments)}")
        cells = [
            to_cell(value, parameter.type, f"argument {parameter.name!r} of {function.name}()")
            for value, parameter in zip(arguments, function.locals, strict=False)
        ]
        with self._shared_with_host():
            if self._running:
                return self._call_back(index, cells)
            self._begin(index, cells, whole_program=False)
            return self._finish(index)

    def _begin(self, function: int, arguments: list[int], whole_program: bool) -> None:
        machine = self._machine
        self._whole_program = whole_program
        machine.output.restart()
        machine.allow(*self._allowance)
        machine.start(function, arguments)

    def _finish(self, function: int, arrived: bool = True) -> Any:
        """Drive the outermost run to its end, or to a trap."""
        started = time.perf_counter()
        self._running, self._suspended = True, None
        try:
            try:
                stop = self._machine.drive(arrived)
            finally:
                self._running = False
                self._seconds += time.perf_counter() - started
        except Trap as trap:
            # One that passed through a host function already has a result, and that call is lost.
            if isinstance(trap, OutOfFuel | Timeout | Interrupted) and trap.result is None:
                self._suspended = function
            trap.result = self._result()
            raise
        return self._result() if self._whole_program else self._returned(function, stop, 0)

    def _call_back(self, function: int, arguments: list[int]) -> Any:
        """Run a call from a host function on top of the run that called it, on that run's fuel and time."""
        cells = self._machine.state.cells
        if self._nesting >= MAX_NESTED_CALLS:
            raise CallDepthExceeded(
                f"stack overflow: more than {MAX_NESTED_CALLS} nested calls from the host"
            )
        saved = {register: cells[register] for register in (SP, FP, DEPTH, FLOOR, IN_HOST)}
        try:
            self._nesting += 1
            cells[IN_HOST] = 0
            self._machine.push(function, arguments)
            return self._returned(function, self._machine.drive(), saved[SP])
        except Trap as trap:
            trap.result = self._result()
            raise
        finally:
            self._nesting -= 1
            for register, value in saved.items():
                cells[register] = value

    def _returned(self, index: int, stop: Stop, base: int) -> Any:
        function, state = self.program.functions[index], self._machine.state
        if stop is Stop.HALTED and (not function.results or self._machine.exit_status):
            return None
        first = state.cells[SP] - len(function.results)
        if stop is Stop.HALTED or first < base:
            problem = f"bad return: {function.name} ended without its results"
            raise Trap(problem, self.program.location(function.entry))
        results = cell_reader(function.results).unpack_from(state.stack, 8 * first)
        return results if len(results) > 1 else results[0] if results else None

    def _result(self) -> Result:
        state = self._machine.state
        return Result(
            self.output, state.stack[: state.cells[SP]].tolist(), self.stats, self._machine.exit_status
        )


def machine_of(vm: VM) -> Machine:
    """The machine inside a VM, for jitvm's own tools."""
    return vm._machine


def _require_count(name: str, value: int | None, least: int, most: int = 1 << 200) -> None:
    if value is None:
        return
    if not isinstance(value, int):
        raise TypeError(f"{name} must be an int, not {type(value).__name__}")
    if not least <= value <= most:
        raise ValueError(
            f"{name} must be at least {least}" if value < least else f"{name} must be at most {most:,}"
        )


def _allowance(fuel: int | None, timeout: float | None) -> tuple[int | None, float | None]:
    _require_count("fuel", fuel, 0)
    if timeout is not None and not timeout >= 0:
        raise ValueError(f"timeout must be zero or more seconds, not {timeout!r}")
    return fuel, timeout


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "") or "none"


def _index(what: str, name: str, declared: tuple[Any, ...]) -> int:
    for index, item in enumerate(declared):
        if item.name == name:
            return index
    raise KeyError(f"no {what} {name!r}; the program has {_some([item.name for item in declared])}")


def _flat_view(name: str, buffer: Any) -> memoryview:
    try:
        view = memoryview(buffer)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"cannot bind {name!r}: a {type(buffer).__name__} gives no buffer ({error})"
        ) from None
    if "O" in "".join(view.format.split(":")[::2]):
        raise TypeError(f"cannot bind {name!r}: the buffer holds pointers to Python objects")
    if not view.nbytes:
        return memoryview(b"")
    if not view.contiguous:
        raise ValueError(f"cannot bind {name!r}: the buffer is strided; bind a contiguous copy")
    from pickle import PickleBuffer  # flattens what `cast` will not: Fortran order and records

    return PickleBuffer(view).raw()


def _owner(buffer: Any) -> Any:
    """The object whose bytes a chain of views and arrays leads to."""
    while (inner := getattr(buffer, "obj", getattr(buffer, "base", None))) is not None:
        buffer = inner
    return buffer


def _as_bytes(data: str | bytes | bytearray) -> bytes:
    return data.encode() if isinstance(data, str) else bytes(data)


def _read_from(file: Any, flush: Callable[[], None]) -> bytes:
    flush()  # a question must show before its answer is awaited
    return _as_bytes(file.read1(1 << 16) if hasattr(file, "read1") else file.readline())


def _stream_to(target: Any) -> Callable[[bytes], None]:
    write = getattr(target, "write", target)
    if not callable(write):
        raise TypeError(f"output must be an open file or a function, not {type(target).__name__}")
    binary = isinstance(target, io.RawIOBase | io.BufferedIOBase) or "b" in str(getattr(target, "mode", ""))
    decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def sink(data: bytes) -> None:
        write(data if binary else decode(data))
        if hasattr(target, "flush"):
            target.flush()

    return sink
