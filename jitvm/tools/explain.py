"""What the JIT made of a program, and why."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import Any, Literal, NamedTuple

from interp.errors import Trap, printable
from interp.program import Program
from jitvm.api import open_vm
from jitvm.tools import dot, listings
from jitvm.tools.outline import Outline, plural
from jitvm.tools.recording import Recording
from jitvm.tools.regions import RegionView

Stage = Literal["ir", "optimised_ir", "machine_code"]
STAGES: dict[Stage, str] = {
    "ir": "Emitted IR",
    "optimised_ir": "Optimised IR",
    "machine_code": "Machine code",
}
NOTHING_COMPILED = "Nothing was compiled: no loop or function ran often enough."


def explain(program: Program, call: Sequence[Any] = (), **options: Any) -> Explanation:
    """Run a program from cold, and tell what was compiled. Takes the options of `VM`.

    `call` is an exported function's name and its arguments, to run in place of main. A trap or a limit
    ends the run without raising, and is kept in `trap`.
    """
    if not isinstance(program, Program):
        raise TypeError(f"expected a Program from load, assemble or Builder, not {type(program).__name__}")
    # A copy shares no profile or native code with earlier runs.
    vm = open_vm(program.replace(), **{"cache": False, **options})
    recording = Recording(vm, action=(lambda: vm.call(*call)) if call else None)
    if isinstance(recording.ending, KeyboardInterrupt):
        raise recording.ending
    return Explanation(recording)


class Block(NamedTuple):
    name: str
    function: str
    place: str
    label: str
    successors: tuple[str, ...]  # the names of blocks in the region
    exits: tuple[str, ...]  # side exits: the places where the interpreter takes over


class Loop(NamedTuple):
    place: str
    counted: bool  # its checks were hoisted out
    vector: str | None  # such as "8 x i32", if it was vectorised

    def __str__(self) -> str:
        vector = f"vectorised, {self.vector} at a time" if self.vector else "not vectorised"
        return f"{vector}; {'checks hoisted out of the loop' if self.counted else 'checks stay in the loop'}"


class CompiledRegion:
    """One piece of native code. `ir`, `optimised_ir` and `machine_code` have the source in comments."""

    def __init__(self, number: int, region: RegionView, outline: Outline) -> None:
        self._region, self._outline = region, outline
        self.number = number
        self.kind = region.kind
        self.place = outline.place(region.pc)
        self.function = outline.function_name(region.pc)
        self.reason = region.cause
        self.seconds = region.seconds
        self.optimised = True  # no tier compiles without optimising
        self.replaced_by: int | None = None  # the number of the last region for the same place
        self.starts = frozenset(start for routine in region.routines for start in routine.blocks.order)

    def __repr__(self) -> str:
        return f"<region {self.number}: {self.title}>"

    @property
    def title(self) -> str:
        if self._outline.is_support(self._region.pc):
            return f"{self.kind} in the runtime's {self.function}"
        what = f"function {self.function}" if self.kind == "function" else f"{self.kind} in {self.function}"
        return f"{what} at {self.place}"

    @property
    def size(self) -> int:
        """The instructions in it, not counting inlined copies."""
        outline = self._outline
        return sum(outline.code[pc].cost for start in self.starts for pc in range(start, outline.ends[start]))

    @cached_property
    def blocks(self) -> list[Block]:
        """Those of the user's own code. `runtime_functions` names the rest."""
        outline = self._outline
        inside: dict[int, set[int]] = {}
        for routine in self._region.routines:
            for start in routine.blocks.order:
                inside.setdefault(start, set()).update(routine.blocks.successors[start])
        return [
            Block(
                outline.block_names[start],
                outline.function_name(start),
                outline.span(range(start, outline.ends[start])),
                outline.labels.get(start, ""),
                tuple(outline.block_names[at] for at in sorted(inside[start])),
                tuple(outline.place(at) for at in outline.successors(start) if at not in inside[start]),
            )
            for start in sorted(inside)
            if not outline.is_support(start)
        ]

    @property
    def runtime_functions(self) -> list[str]:
        outline = self._outline
        return sorted({outline.function_name(start) for start in self.starts if outline.is_support(start)})

    @cached_property
    def loops(self) -> list[Loop]:
        outline, region = self._outline, self._region
        bodies = {
            header: {pc for start in body for pc in range(start, outline.ends[start])}
            for routine in region.routines
            for header, body in routine.blocks.loops.items()
        }
        vectors = {}
        for vector, pcs in listings.vector_loops(self.rows("optimised_ir")):
            around = [header for header, body in bodies.items() if pcs & body]
            if around:
                vectors[min(around, key=lambda header: len(bodies[header]))] = vector
        return [
            Loop(outline.span(sorted(bodies[header])), header in region.translated[1], vectors.get(header))
            for header in sorted(bodies)
        ]

    @property
    def ir(self) -> str:
        return self.listing("ir")

    @property
    def optimised_ir(self) -> str:
        return self.listing("optimised_ir")

    @property
    def machine_code(self) -> str:
        return self.listing("machine_code")

    def listing(self, stage: Stage) -> str:
        return listings.annotated(self.rows(stage), self._outline, "#" if stage == "machine_code" else ";")

    def rows(self, stage: Stage) -> list[listings.Row]:
        if stage == "ir":
            return listings.ir_rows(self._region.translated[0])
        optimised, assembly = self._later_stages
        return listings.ir_rows(optimised) if stage == "optimised_ir" else listings.assembly_rows(assembly)

    @cached_property
    def _later_stages(self) -> tuple[str, str]:
        from jitvm.compiler.backend import llvm

        return llvm.listings(self._region.translated[0], self._region.region.effort)

    def dot(self) -> str:
        """The control-flow graph of the functions that it touches."""
        return dot.control_flow(self._outline, self.starts, self._outline.functions(self.starts).keys())

    def facts(self) -> Iterator[tuple[str, str]]:
        """What there is to say about it, each with a heading."""
        again = "" if self.reason.startswith("hot") else "the code before it "
        yield "why", again + self.reason
        size = f"{plural(self.size, 'instruction')} in {plural(len(self.starts), 'block')}"
        yield "compiled", f"{size}, in {1000 * self.seconds:.0f} ms"
        if self.replaced_by:
            yield "replaced", f"by region {self.replaced_by}"
            return
        if self.runtime_functions:
            yield "runtime", ", ".join(self.runtime_functions)
        for loop in self.loops:
            yield "loop", f"{loop.place}: {loop}"


def numbered(regions: Sequence[RegionView], outline: Outline) -> list[CompiledRegion]:
    """A place's last region has the number of its place, in the order that places turned hot.

    How often a place is compiled again depends on timing. Those it replaced are numbered after all places,
    so that every tool and every run gives the final code the same number.
    """
    last = {region.place: region for region in regions}
    numbers = {place: number for number, place in enumerate(last, 1)}
    spare, explained = count(len(last) + 1), []
    for region in regions:
        is_last = region is last[region.place]
        explained.append(CompiledRegion(numbers[region.place] if is_last else next(spare), region, outline))
        explained[-1].replaced_by = None if is_last else numbers[region.place]
    return explained


class Explanation:
    """`regions` are in the order of compiling. `declined` has the hot places that stayed interpreted."""

    def __init__(self, recording: Recording) -> None:
        program = recording.machine.program
        self._outline = outline = Outline(program)
        self.stats = recording.stats
        self.trap = recording.ending if isinstance(recording.ending, Trap) else None
        self.regions = numbered(recording.regions, outline)
        self.declined = [
            (outline.file(0) if pc is None else outline.place(pc), printable(reason))
            for pc, reason in recording.refusals
        ]

    def dot(self) -> str:
        """The control-flow graph of the whole program, with compiled blocks filled."""
        return dot.control_flow(self._outline, {start for region in self.regions for start in region.starts})

    def __str__(self) -> str:
        lines = [f"{place} stays interpreted: {reason}" for place, reason in self.declined]
        for region in sorted(self.regions, key=lambda region: region.number):
            lines.append(f"Region {region.number}: {region.title}")
            lines += (f"  {heading:<10}{fact}" for heading, fact in region.facts())
        return "\n".join(lines) or NOTHING_COMPILED
