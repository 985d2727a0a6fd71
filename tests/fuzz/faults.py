"""Faults to plant in the native tiers, which the quick slice of the fuzzer must catch.

`python -m tests.fuzz.faults NAME` plants one in its own process, and runs the slice until a case fails.
"""

import sys
import traceback
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parents[2] / "jitvm"
SLICE, OPTIMISED_SHARE = range(1000), 0.15
CAUGHT = 3


class Fault(NamedTuple):
    file: str  # the end of its path
    right: str
    wrong: str
    seed: int = 0  # where in the slice to start, which only saves time
    kind: str = "core"

    @property
    def path(self):
        (path,) = (path for folder in ("compiler", "tiers") for path in (PACKAGE / folder).rglob(self.file))
        return path


IN_LOWERINGS = {
    "signed comparison for unsigned": Fault("arithmetic.py", "(Predicate.UGT)", "(Predicate.SGT)", 107),
    "logical shift for arithmetic": Fault("arithmetic.py", "_shift, Op.ASHR", "_shift, Op.LSHR", 968),
    "sign extension for zero extension": Fault(
        "memory.py", "(I8, _widen(CastOp.ZEXT", "(I8, _widen(CastOp.SEXT", 8
    ),
    "no guard on a zero divisor": Fault("arithmetic.py", "e.compare(Predicate.NE, b, 0)", "TRUE", 67),
    "overflow guard off by one": Fault("arithmetic.py", "largest - change", "largest - change + 1", 100),
    "NaN not made canonical": Fault("arithmetic.py", "value.raw = True", "value.raw = False", 9),
    "a store done again after an exit": Fault("memory.py", "align=1)\n    e.side_effect()", "align=1)", 143),
}
IN_COMPILED_CODE = {
    "bounds guard off by one": Fault(
        "bounds.py", "ULT, cursor.plus(address", "ULE, cursor.plus(address", 104
    ),
    "a merged check too narrow": Fault("bounds.py", "self.low, self.high = low, high", "self.low = low", 162),
    "a merged check that lets a sum wrap": Fault("bounds.py", "min(self.low, low)", "self.low", 0, "records"),
    "an index one past the end": Fault("bounds.py", "-(-limit.value //", "1 - (-limit.value //", 130),
    "a stored limit of the wrong width": Fault("cheap_checks.py", "-1 - less", "-1", 104),
    "a local lost at an exit": Fault("side_exits.py", "frame.unsaved &", "frame.unsaved & ~2 &", 15),
    "globals lost at an exit": Fault("side_exits.py", "snapshot.variables.items()", "()", 30),
    "a caller's cells lost in unwinding": Fault(
        "side_exits.py",
        "[*frame.cells, *results]",
        "[*([Const(0)] * len(frame.cells) if results else frame.cells), *results]",
        15,
    ),
    "the cells of an inlining frame lost": Fault(
        "runtime.ll", "ptr %saved_cells, i64 %cells)", "ptr %saved_locals, i64 %cells)", 15
    ),
    "an inlined frame left out of the depth": Fault("calls.py", "(e.values.frame.level + 1) *", "1 *", 15),
    "a miscounted block": Fault("walk.py", "e.charge(cost)", 'e.charge(cost * (op != "switch"))'),
    "no margin in the budget": Fault("emitter.py", "self.unit.margin = values.untested", "pass"),
    "globals stale after a call": Fault("calls.py", "e.load_variables(e.values.variables)", "pass", 28),
    "globals stale after a host call": Fault(
        "host_calls.py", "e.load_variables(e.values.variables)", "pass", 659
    ),
    "one unchecked turn too many": Fault("lines.py", "plus(more_turns, 1)", "plus(more_turns, 2)", 9),
    "unchecked turns beyond the budget": Fault("lines.py", "budget, cost)", "budget, 1)", 7),
    "a hoisted test not tried at the first turn": Fault("lines.py", "bound.holds_at_first", "holds", 3),
    "a remainder through floats left a quotient": Fault("vectors.py", "in (Op.SREM, Op.UREM)", "in ()", 97),
    "a scan that overshoots": Fault("scan.py", "return first, found", "return first, after", 8),
    "single floats for a large dividend": Fault("scan.py", "SINGLES = 1 << 24", "SINGLES = -1", 183),
    "no guard on stack underflow": Fault(
        "emitter.py", "SGE, lowest, base", "SGE, self.plus(lowest, 1), base", 172
    ),
    "the call depth limit ignored": Fault("native.py", "- 1 - state.call_depth", "- 1001 - 0", 169),
}
IN_THE_THREADED_INTERPRETER = {
    "a run's cost miscounted": Fault("decode.py", "rest += cost", "rest += 1"),
    "a run's underflow not seen": Fault("decode.py", "> pops else pops", "> pops else 0", 21),
    "a run's growth not seen": Fault("decode.py", "grow + change if", "0 if", 623),
    "a declined run still paid for": Fault(
        "control.py", "h.add(h.left, h.field(h.slot, REST, I16))", "h.left", 3
    ),
    "a callee's locals not cleared": Fault("control.py", "is arity else Const(0)", "is arity else n", 15),
    "one call too deep": Fault("control.py", "SLT, h.depth()", "SLE, h.depth()", 419),
    "a handler's bounds guard off by one": Fault(
        "lowerer.py", "Const(width - 1)", "Const(max(0, width - 2))", 267
    ),
}
BETWEEN_TIERS = {
    "an argument lost on the way to the interpreter": Fault(
        "runtime.ll", "%arguments, 1, %b", "%arguments, 1, %a", 254
    ),
    "a result lost on the way from compiled code": Fault(
        "runtime.ll", "store i64 %first, ptr %arguments", "", 11
    ),
    "the depth not restored after compiled code": Fault(
        "runtime.ll", "set SP, %sp\n  set DEPTH, %depth", "set SP, %sp", 11
    ),
    "interpreted frames left below their compiled callers": Fault("runtime.ll", "set FP, %below", "", 254),
}
IN_CODE_THAT_ARRIVES = {
    "a frame not written back for it": Fault(
        "control.py",
        "_write_back(h, registers, pc)",
        "h.store(pc, h.element(registers.record, machine.PC), FRAMES)",
    ),
    "arguments misplaced for a callee that has it": Fault(
        "control.py", "n, abi.ARGUMENTS)", "n, abi.ARGUMENTS + 1)", 244
    ),
    "a frame that it takes over read amiss": Fault(
        "unit.py", "layout.LOCAL - n", "layout.LOCAL - (n or 1)", 22
    ),
}
IN_CODE_FROM_THE_CACHE = {
    "side tables not restored": Fault("decode.py", "in decoded[1]:", "in ():", 22),
    "a stretch's last operand not restored": Fault(
        "decode.py", "len(slots)] = slots", "len(slots) - 8] = slots[:-8]", 140
    ),
    "side exits not restored": Fault(
        "warm_start.py", "Region.Built(*row[0])", "Region.Built(*row[0][:-1], bytes(len(row[0][-1])))", 11
    ),
}
FAULTS = (
    IN_LOWERINGS
    | IN_COMPILED_CODE
    | IN_THE_THREADED_INTERPRETER
    | BETWEEN_TIERS
    | IN_CODE_THAT_ARRIVES
    | IN_CODE_FROM_THE_CACHE
)


def plant(fault):
    """From now on, its file reads wrong to this process. Nothing is written."""
    path, read, get_code = str(fault.path), SourceFileLoader.get_data, SourceFileLoader.get_code
    source = fault.path.read_text("utf-8")
    if source.count(fault.right) != 1:
        sys.exit(f"{path} has {fault.right!r} {source.count(fault.right)} times, and must have it once")
    wrong = source.replace(fault.right, fault.wrong)
    SourceFileLoader.get_data = lambda self, name: wrong.encode() if name == path else read(self, name)
    SourceFileLoader.get_code = lambda self, name: (
        compile(wrong, path, "exec") if self.path == path else get_code(self, name)
    )


def hunt(fault):
    """Exits with CAUGHT at a difference between the tiers. Other errors might be a badly written fault."""
    plant(fault)
    from jitvm import Mismatch
    from tests.fuzz import campaign, compare

    for seed in (*SLICE[fault.seed :], *SLICE[: fault.seed]):
        print(seed, flush=True)
        try:
            campaign.attempt(fault.kind, seed, OPTIMISED_SHARE)
        except (Mismatch, compare.Difference):
            traceback.print_exc(0)
            sys.exit(CAUGHT)
        except Exception:
            traceback.print_exc(-1)


if __name__ == "__main__":
    hunt(FAULTS[sys.argv[1]])
