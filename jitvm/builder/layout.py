"""From a function's operations, in the order they were made, to stack code.

Nothing is reordered. A value that is used once, by the operation that finds it on top of the stack,
just stays there. Any other goes to a temporary local, which is free again after its last use.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from interp.instructions import JUMPS, TYPES, Type
from interp.program import Instruction, Place, Variable

# Operations that are not instructions.
LABEL = "<label>"
SNAPSHOT = "<snapshot>"  # gives what a variable holds
LEAVE = "<leave>"  # leaves its argument on the stack, for a JOIN
JOIN = "<join>"  # gives what each path into the label before it left on the stack
KEEP = "<keep>"  # the end of a loop: until here its arguments must keep their temporaries
DISPATCH = "<dispatch>"  # a switch; the operand is its cases and its default

SILENT = (SNAPSHOT, LEAVE, JOIN)


class Computed:
    """What an operation gives, as far as placing it goes."""

    __slots__ = ("_slot", "_uses", "type")

    type: Type
    _uses: int  # those still to come
    _slot: int  # its temporary, or -1 while it has none


Leaf = tuple[str, Any]  # an instruction that pushes a constant or a variable
Operation = tuple[str, Any, Sequence[Computed | Leaf], Sequence[Computed], Place]
Draft = tuple[str, Any, Place]

OPPOSITE = {"jz": "jnz", "jnz": "jz"}
MAX_TABLE = 4096


class Label:
    """A place in a function, from `Builder.label`."""

    __slots__ = ("_owner", "_pc", "_placed", "_same", "_wanted")

    def __init__(self, owner: object = None) -> None:
        self._owner = owner
        self._placed = False
        self._wanted = False
        self._pc = 0
        self._same: Label | None = None  # where jumps to it go instead


def lay_out(operations: list[Operation], locals_: list[Variable], entry: int) -> list[Instruction]:
    """The code of a function that starts at `entry`. Adds its temporaries to `locals_`."""
    return _resolve(_tighten(_Stacker(locals_).run(operations)), entry)


class _Stacker:
    def __init__(self, locals_: list[Variable]) -> None:
        self.locals = locals_
        self.code: list[Draft] = []
        self.stacked: list[Computed] = []
        self.starts: list[int] = []  # where the code of each stacked value begins
        self.stacked_call = False
        self.joined = False  # the lowest stacked value came from several paths: nothing can go under it
        self.free: dict[Type, list[int]] = {kind: [] for kind in TYPES}

    def run(self, operations: list[Operation]) -> list[Draft]:
        code, stacked = self.code, self.stacked
        for op, operand, arguments, results, place in operations:
            if op is KEEP:
                for value in arguments:
                    self.read(value)  # type: ignore[arg-type]
                continue
            if op is SNAPSHOT and not results[0]._uses:
                continue
            if not stacked:
                self.joined = op is JOIN
            elif not self.in_order(arguments, leaves_result=bool(results)):
                self.spill()
            start = self.gather(arguments, place)
            if op is DISPATCH:
                self.dispatch(*operand, place=place)
            elif op not in SILENT:
                code.append((op, operand, place))
            if results:
                stacked += results
                self.starts += [start] * len(results)
                if op.startswith("call"):
                    self.stacked_call = True
                if len(results) > 1 or results[0]._uses != 1:
                    self.spill()
        return code

    def in_order(self, arguments: Sequence[Computed | Leaf], leaves_result: bool) -> bool:
        """Whether the stacked arguments are the top of the stack, and nothing under them is in the way."""
        stacked = self.stacked
        depth = len(stacked)
        for argument in reversed(arguments):
            if self.joined and not depth:
                return False
            if isinstance(argument, tuple):
                if self.stacked_call and depth < len(stacked) and argument[0] == "global.get":
                    return False  # the read would move ahead of a call that may assign the global
            elif argument._slot < 0:
                depth -= 1
                if depth < 0 or stacked[depth] is not argument:
                    return False
        return leaves_result or not depth

    def gather(self, arguments: Sequence[Computed | Leaf], place: Place) -> int:
        """Slip the other arguments in among the stacked ones. Returns where the code of all begins."""
        code = self.code
        at = len(code)
        for argument in reversed(arguments):
            if isinstance(argument, tuple):
                code.insert(at, (argument[0], argument[1], place))
            elif argument._slot < 0:
                self.stacked.pop()
                at = self.starts.pop()
            else:
                code.insert(at, ("local.get", self.read(argument), place))
        if not self.stacked:
            self.stacked_call = False
        return at

    def read(self, value: Computed) -> int:
        value._uses -= 1
        if not value._uses:
            self.free[value.type].append(value._slot)
        return value._slot

    def temporary(self, kind: Type) -> int:
        if self.free[kind]:
            return self.free[kind].pop()
        self.locals.append(Variable(f"_{len(self.locals)}", kind))
        return len(self.locals) - 1

    def spill(self) -> None:
        place = self.code[-1][2]
        for value in reversed(self.stacked):
            if value._uses:
                value._slot = self.temporary(value.type)
                self.code.append(("local.set", value._slot, place))
            else:
                self.code.append(("drop", None, place))
        self.stacked.clear()
        self.starts.clear()
        self.stacked_call = self.joined = False

    def dispatch(self, kind: Type, cases: dict[int, Label], default: Label, *, place: Place) -> None:
        low, high = min(cases, default=0), max(cases, default=0)
        steps: list[Leaf] = []
        if high - low < min(MAX_TABLE, 16 + 4 * len(cases)):
            if low:
                steps += [("push", low), ("i32.sub" if kind == "i32" else "sub", None)]
            steps.append(("switch", [*(cases.get(key, default) for key in range(low, high + 1)), default]))
        else:
            slot = self.temporary(kind)
            steps.append(("local.set", slot))
            for key, label in cases.items():
                steps += [("local.get", slot), ("push", key), ("eq", None), ("jnz", label)]
            steps.append(("jump", default))
            self.free[kind].append(slot)
        self.code += [(op, operand, place) for op, operand in steps]


def _tighten(drafts: list[Draft]) -> list[Draft]:
    """Shorten a few pairs of neighbours."""
    code: list[Draft] = [(LABEL, Label(), Place())] * 5  # so that there are always five to look back at
    for draft in drafts:
        op, operand, place = draft
        if op == "local.get":
            last, local, where = code[-1]
            if last == "local.set" and local == operand and where[:2] == place[:2]:  # on the same line
                code[-1] = ("local.tee", operand, where)
                continue
        elif op in OPPOSITE:
            while code[-1][0] == "eqz":
                code.pop()
                op = OPPOSITE[op]
            if code[-1][0] == "ne" and code[-2][:2] == ("push", 0):
                del code[-2:]
            draft = (op, operand, place)
            if code[-1][0] is LABEL and _thread(code, draft):
                continue
        elif op is LABEL and code[-1][0] == "jump":
            test, target, where = code[-2]
            if code[-1][1] is operand:
                code.pop()
            elif test in OPPOSITE and target is operand:
                code[-2:] = [(OPPOSITE[test], code[-1][1], where)]
        code.append(draft)
    return code


def _thread(code: list[Draft], branch: Draft) -> bool:
    """Where `all` or `any` made a 1 or a 0 only to have it tested, send each path straight on."""
    match [draft[:2] for draft in code[-5:]]:
        case [("push", first), ("jump", end), ("<label>", decided), ("push", second), (_, last)]:
            if end is not last or bool(first) == bool(second):
                return False
            op, target, place = branch
            del code[-5:]
            if bool(first) == (op == "jnz"):
                code += [("jump", target, place), (LABEL, decided, place)]
            else:
                decided._same = target
            return True
    return False


def _pc(label: Label) -> int:
    while label._same:
        label = label._same
    return label._pc


def _resolve(drafts: list[Draft], entry: int) -> list[Instruction]:
    make = tuple.__new__  # twice as fast as a NamedTuple's own constructor
    code: list[Instruction] = []
    jumps: list[int] = []
    for op, operand, place in drafts:
        if op is LABEL:
            operand._pc = entry + len(code)
            continue
        if op in JUMPS:
            jumps.append(len(code))
        code.append(make(Instruction, (op, operand, 1, place)))
    for index in jumps:
        op, target, _, place = code[index]
        pcs = tuple(map(_pc, target)) if op == "switch" else _pc(target)
        code[index] = make(Instruction, (op, pcs, 1, place))
    return code
