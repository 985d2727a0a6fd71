"""The message of a stack underflow: what was needed, what was there, and the likely cause."""

from __future__ import annotations

from interp.errors import Trap
from interp.flow import successors
from interp.instructions import ENDS_BLOCK, OPS
from interp.program import Function, Instruction, Program
from interp.state import BASE, FP, FUNCTION, State

LOOKED_AT = 2000  # instructions, in search of a cause


def underflow(state: State, pc: int, needs: int, has: int) -> Trap:
    program, instruction = state.program, state.program.code[pc]
    own = _pushed_by_its_own_start(program, pc)
    name = instruction.place.text.partition(" ")[0] or instruction.op
    subject = name if instruction.place.line else "this"
    message = f"stack underflow: {subject} needs {_cells(needs - own)}, and the stack has {has - own:,}"
    is_as_written = instruction.cost and instruction.place.text in ("", instruction.op)
    cause = _cause(state, pc) if is_as_written else None
    return Trap(f"{message}; {cause}" if cause else message)


def _cells(count: int) -> str:
    return f"{count:,} cell{'s' * (count != 1)}"


def _pushed_by_its_own_start(program: Program, pc: int) -> int:
    """A source instruction may be several here. The cells that its earlier ones made are not the user's."""
    code, pushed = program.code, 0
    while not code[pc].cost:
        pc -= 1
        if pc < 0 or code[pc].place != code[pc + 1].place or code[pc].op in ENDS_BLOCK:
            return 0
        pushed += OPS[code[pc].op].pushes - OPS[code[pc].op].pops
    return pushed


def _cause(state: State, pc: int) -> str | None:
    program, fp = state.program, state.cells[FP]
    function = program.functions[state.frames[fp + FUNCTION]]
    before = program.code[max(function.entry, pc - LOOKED_AT) : pc]
    for number in dict.fromkeys(i.operand for i in reversed(before[-64:]) if i.op == "call"):
        callee = program.functions[number]
        if (left := _left_at_return(program, callee)) > len(callee.results):
            types = ", ".join(["i64"] * min(left, 8))
            return (
                f"{callee.name} leaves {_cells(left)} but returns {len(callee.results) or 'none'}: "
                f"declare its results, as in .func {callee.name}{'(...)' * bool(callee.arity)} -> {types}"
            )
    if function.arity and not any(i.op == "local.get" and i.operand < function.arity for i in before):
        return f"arguments arrive in locals, so push one with local.get {function.locals[0].name}"
    if program.code[pc].op == "ret":
        return f"{function.name} must leave the results that it declares"
    if state.frames[fp + BASE] and not function.arity:
        return f"a function cannot pop its caller's cells, so give it parameters: .func {function.name}(a, b)"
    return None


def _left_at_return(program: Program, function: Function) -> int:
    """The most cells that its frame holds at a `ret`, or 0 if that is not evident."""
    depths, unseen, at_returns = {function.entry: 0}, [function.entry], []
    while unseen:
        pc = unseen.pop()
        if program.code[pc].op == "ret":
            at_returns.append(depths[pc])
        elif (growth := _growth(program, program.code[pc])) is None or len(depths) > LOOKED_AT:
            return 0
        else:
            onward = [at for at in successors(program.code, pc) if at not in depths]
            depths.update(dict.fromkeys(onward, depths[pc] + growth))
            unseen += onward
    return max(at_returns, default=0)


def _growth(program: Program, instruction: Instruction) -> int | None:
    op = OPS[instruction.op]
    operand: int = instruction.operand
    if op.name == "call":
        return len(program.functions[operand].results) - program.functions[operand].arity
    if op.name == "call.host":
        return len(program.imports[operand].results) - len(program.imports[operand].parameters)
    return None if "..." in op.effect else op.pushes - op.pops
