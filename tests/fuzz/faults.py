"""Faults to plant in the compiler, each as (file, right text, wrong text). The quick slice must catch all."""

FAULTS = {
    "signed comparison for unsigned": ("operations.py", '"gt_u": "ugt"', '"gt_u": "sgt"'),
    "logical shift for arithmetic": ("operations.py", '"shr": "ashr"', '"shr": "lshr"'),
    "sign extension for zero extension": (
        "memory.py",
        '"zext" if op.name.endswith("_u") else "sext"',
        '"sext"',
    ),
    "no guard on a zero divisor": ("operations.py", 'e.guard(e.compare("ne", b, 0), Reason.TRAP)', "pass"),
    "overflow guard off by one": ("operations.py", "width.largest - change)", "width.largest - change + 1)"),
    "bounds guard off by one": (
        "bounds.py",
        'compare("ult", address, limit)',
        'compare("ule", address, limit)',
    ),
    "a merged check too narrow": ("bounds.py", "first.low, first.high = low, high", "first.low = low"),
    "NaN not made canonical": ("operations.py", "value.raw = True", "value.raw = False"),
    "a local lost at an exit": (
        "emitter.py",
        "live(pc) & values.frame.routine.written_locals",
        "live(pc) & values.frame.routine.written_locals & ~2",
    ),
    "globals lost at an exit": ("emitter.py", "for cell in sorted(values.dirty):", "for cell in ():"),
    "a caller's cells lost in unwinding": (
        "calls.py",
        "e.block = unwinding\n    e.store_cells(waiting)",
        "e.block = unwinding",
    ),
    "an inlined frame left out of the depth": (
        "emitter.py",
        "-values.frame.level - frames_above",
        "-frames_above",
    ),
    "a store done again after an exit": ("memory.py", "align=1)\n    e.side_effect()", "align=1)"),
    "a miscounted block": ("walk.py", "e.charge(cost)", 'e.charge(cost * (op != "switch"))'),
    "no margin in the budget": ("translate.py", "margin.data = unit.margin", "margin.data = 0"),
    "globals stale after a call": (
        "calls.py",
        "e.load_variables(callee.writes & e.values.variables.keys())",
        "pass",
    ),
    "globals stale after a host call": ("outside.py", "e.load_variables(e.values.variables)", "pass"),
    "one unchecked turn too many": ("lines.py", "self.plus(more_turns, 1)", "self.plus(more_turns, 2)"),
    "unchecked turns beyond the budget": ("lines.py", "const(cost))", "const(1))"),
    "a hoisted test not tried at the first turn": (
        "lines.py",
        'self.binary("and", holds, bound.holds_at_first)',
        "holds",
    ),
    "a remainder through floats left a quotient": ("vectors.py", 'division.op.endswith("rem")', "False"),
    "a scan that overshoots": ("scan.py", "return first, found", "return first, after"),
    "single floats for a large dividend": ("scan.py", "SINGLES = 1 << 24", "SINGLES = -1"),
    "an index one past the end": (
        "bounds.py",
        "-(-limit.data // scaled[1])",
        "1 - (-limit.data // scaled[1])",
    ),
    "the cells of an inlining frame lost": ("emitter.py", "self.store_cells(caller.values)", "pass"),
    "no guard on stack underflow": (
        "emitter.py",
        'self.compare("sge", lowest, base)',
        'self.compare("sge", self.plus(lowest, 1), base)',
    ),
    "the call depth limit ignored": (
        "runtime.ll",
        "%room = sub i64 %frames, %slack",
        "%room = add i64 %frames, %slack",
    ),
}
