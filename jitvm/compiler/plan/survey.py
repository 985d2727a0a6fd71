"""Facts about a program that its regions share, and that no profile changes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from interp.flow import successors
from interp.instructions import ASKS_HOST, CALLS, OPS, RETURNS
from interp.numeric import I32
from interp.program import Program
from jitvm.compiler.abi import MAX_SHARED_CELLS
from jitvm.compiler.ssa import types

# A compiled frame has room for all its locals on the C stack.
MAX_NATIVE_LOCALS = 2048

# The instructions that change more than their frame's cells and locals, and so must run only once.
EFFECTS = frozenset(
    {*CALLS, *ASKS_HOST, "global.set", "frame.set"}
    | {op.name for op in OPS.values() if op.group in ("Output", "Probes")}
    | {op.name for op in OPS.values() if op.group == "Memory" and not op.pushes}
)


def stack_effect(program: Program, op: str, operand: Any) -> tuple[int, int]:
    """The cells that an instruction pops and pushes, a callee's own doings aside."""
    pops, pushes = OPS[op].pops, OPS[op].pushes
    if op == "call.host":
        return len(program.imports[operand].parameters), len(program.imports[operand].results)
    if op == "slide":
        return sum(operand), operand[0]
    if op in CALLS:
        pops += operand[0] if op == "call.indirect" else program.functions[operand].arity
    return operand if op == "ret" else pops, pushes


class Survey:
    """`direct_imports` says if each C function is pure. Holds no reference to the program."""

    def __init__(self, program: Program, direct_imports: Mapping[int, bool]) -> None:
        self.direct_imports = direct_imports
        self.cell_type = _cell_type(program)
        # A function that is given its caller's cells has no frame of its own to start with.
        code = program.code if isinstance(program.code, tuple) else ()
        self._regular = {operand: False for op, operand, _, _ in code if op in ("call.frame", "call.shared")}
        self.known_loops: dict[int, list[tuple[int, int]]] = {}  # by the start of their section
        self._around: dict[int, list[tuple[int, int]]] = {}

    def is_regular(self, program: Program, function: int) -> bool:
        """Whether a function fits the shared calling convention: it always returns just its results."""
        if function not in self._regular:
            declared = program.functions[function]
            small = max(declared.arity, len(declared.results)) <= MAX_SHARED_CELLS
            self._regular[function] = (
                small
                and len(declared.locals) <= MAX_NATIVE_LOCALS
                and (program.exact_types or _returns(program, declared.entry) <= {len(declared.results)})
            )
        return self._regular[function]

    def loops(self, program: Program, pc: int) -> list[tuple[int, int]]:
        """The first and last pc of each loop around `pc`, outermost first.

        Loops that overlap without nesting, as the states of a state machine do, extend one another.
        """
        if pc not in self._around:
            self._around[pc] = [loop for loop in self._all_loops(program, pc) if loop[0] <= pc <= loop[1]]
        return self._around[pc]

    def _all_loops(self, program: Program, pc: int) -> list[tuple[int, int]]:
        if (start := program.section_start(pc)) not in self.known_loops:
            section, ends = program.section(pc), program.flow.loop_ends
            ends.get(pc)  # a lazy program finds them now
            found: list[tuple[int, int]] = []
            later: list[tuple[int, int]] = []  # the outermost loops that start further on, nearest last
            for head in sorted((head for head in list(dict.keys(ends)) if head in section), reverse=True):
                last = ends[head]
                while later and later[-1][0] <= last:
                    last = max(last, later.pop()[1])
                later.append((head, last))
                found.append((head, last))
            self.known_loops[start] = found[::-1]
        return self.known_loops[start]


def _returns(program: Program, entry: int) -> set[int | None]:
    """The operands of the returns that can be reached."""
    code, ends = program.code, program.flow.ends
    seen, unseen, kept = {entry}, [entry], set()
    while unseen:
        last = ends[unseen.pop()] - 1
        if code[last].op in RETURNS:
            kept.add(code[last].operand)
        for start in successors(code, last):
            if start not in seen:
                seen.add(start)
                unseen.append(start)
    return kept


def _cell_type(program: Program) -> types.Type:
    """I32 if no cell of the program can ever need more. Its values then need no widening."""
    if not isinstance(program.code, tuple):
        return types.I64
    kinds = {kind for wanted in program.imports for kind in wanted.results}
    kinds.update(p.type for f in program.functions if f.exported for p in f.locals[: f.arity])
    for op, operand, _, _ in program.code:
        kind = program.globals[operand].type if op == "global.get" else OPS[op].gives or "i32"
        if kind != "i32" or OPS[op].group == "Probes" or (op == "push" and I32.wrap(operand) != operand):
            return types.I64
    return types.I32 if kinds <= {"i32"} else types.I64
