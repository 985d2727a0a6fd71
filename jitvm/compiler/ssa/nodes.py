"""The nodes of the graph. Each class is one kind of LLVM instruction, except `Convert` and `Guard`."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple, Self

from jitvm.compiler.abi import Reason
from jitvm.compiler.ssa.types import I1, I64, PTR, VOID, Type

# Weights for a branch that is all but always taken.
LIKELY = (1 << 20, 1)


class Op(StrEnum):
    ADD = "add"
    SUB = "sub"
    MUL = "mul"
    AND = "and"
    OR = "or"
    XOR = "xor"
    SHL = "shl"
    ASHR = "ashr"
    LSHR = "lshr"
    SDIV = "sdiv"
    SREM = "srem"
    UDIV = "udiv"
    UREM = "urem"
    FADD = "fadd"
    FSUB = "fsub"
    FMUL = "fmul"
    FDIV = "fdiv"


# These fault on a bad divisor, so they must stay behind their guards.
DIVISIONS = frozenset({Op.SDIV, Op.SREM, Op.UDIV, Op.UREM})


class Predicate(StrEnum):
    EQ = "icmp eq"
    NE = "icmp ne"
    SLT = "icmp slt"
    SLE = "icmp sle"
    SGT = "icmp sgt"
    SGE = "icmp sge"
    ULT = "icmp ult"
    ULE = "icmp ule"
    UGT = "icmp ugt"
    UGE = "icmp uge"
    FEQ = "fcmp oeq"
    FNE = "fcmp une"
    FLT = "fcmp olt"
    FLE = "fcmp ole"
    FGT = "fcmp ogt"
    FGE = "fcmp oge"
    UNORDERED = "fcmp uno"


class CastOp(StrEnum):
    SEXT = "sext"
    ZEXT = "zext"
    TRUNC = "trunc"
    BITCAST = "bitcast"
    SITOFP = "sitofp"
    UITOFP = "uitofp"
    FPTOSI = "fptosi"
    FPTOUI = "fptoui"
    FPEXT = "fpext"
    FPTRUNC = "fptrunc"
    PTRTOINT = "ptrtoint"


# These are undefined out of range, so they too must stay behind their guards.
TRUNCATIONS = frozenset({CastOp.FPTOSI, CastOp.FPTOUI})


class Convention(StrEnum):
    C = "ccc"
    # The callee keeps the caller's registers, so that no hot loop spills any for the sake of a rare call.
    COLD = "preserve_mostcc"
    # Nothing is kept and a dozen arguments are in registers: for the threaded interpreter's handlers.
    HANDLER = "preserve_nonecc"


class Area(NamedTuple):
    """Storage that overlaps no other area. A program's own memory has its number."""

    name: str
    number: int = 0


STATE, STACK, FRAMES, HOME, TABLES, CONSTANTS = map(
    Area, ("state", "stack", "frames", "home", "tables", "constants")
)


class Node:
    """A value or an action.

    A float is `raw` if it came from arithmetic and its NaN is not yet canonical. Where that depends on
    the path, `raw` is an i1.
    """

    __slots__ = ("args", "pc", "raw", "same", "type")

    has_effect = False  # kept even if nothing uses its value

    def __init__(self, type: Type, *args: Node) -> None:
        self.type = type
        self.args = [*args]
        self.pc = 0
        self.raw: bool | Node = False
        self.same: Node | None = None  # set when another node takes its place

    def final(self) -> Node:
        node = self
        while node.same is not None:
            node = node.same
        return node

    def again(self, type: Type, args: list[Node]) -> Self:
        """The same operation on other values."""
        twin = object.__new__(self.__class__)
        for name in self.__slots__:
            setattr(twin, name, getattr(self, name))
        Node.__init__(twin, type, *args)
        return twin


class Const(Node):
    """For a float, `value` is its bits."""

    __slots__ = ("value",)

    def __init__(self, value: int, type: Type = I64) -> None:
        self.type, self.args, self.raw, self.same, self.value = type, [], False, None, value


class Named(Node):
    """A parameter or a symbol, as LLVM spells it. Also a stand-in whose `same` is set later."""

    __slots__ = ("name",)

    def __init__(self, name: str, type: Type = I64) -> None:
        Node.__init__(self, type)
        self.name = name


class Phi(Node):
    """Has one argument for each of its block's predecessors."""

    __slots__ = ()


class Convert(Node):
    """A cell in another type, once its own is known. See `Cursor.convert`."""

    __slots__ = ("exact",)
    exact: bool


class Binary(Node):
    __slots__ = ("op",)

    def __init__(self, op: Op, a: Node, b: Node) -> None:
        self.type, self.args, self.raw, self.same, self.op = a.type, [a, b], False, None, op


class Compare(Node):
    __slots__ = ("predicate",)

    def __init__(self, predicate: Predicate, a: Node, b: Node, type: Type = I1) -> None:
        self.type, self.args, self.raw, self.same, self.predicate = type, [a, b], False, None, predicate


class Cast(Node):
    __slots__ = ("op",)

    def __init__(self, op: CastOp, type: Type, value: Node) -> None:
        self.type, self.args, self.raw, self.same, self.op = type, [value], False, None, op


class Select(Node):
    """`seldom`: the condition is all but never true, so a branch may be better."""

    __slots__ = ("seldom",)
    seldom: bool


class Intrinsic(Node):
    """One of LLVM's pure functions."""

    __slots__ = ("name",)
    name: str


class Negate(Node):
    __slots__ = ()


class Freeze(Node):
    __slots__ = ()


class FirstLane(Node):
    """A vector with its argument in the first lane."""

    __slots__ = ()


class Splat(Node):
    """A vector with its argument's first lane in every lane."""

    __slots__ = ("lanes",)
    lanes: int


class Extract(Node):
    __slots__ = ("index",)
    index: int


class Insert(Node):
    __slots__ = ("index",)
    index: int


class Element(Node):
    """The address `args[0]` plus `args[1]` times the size of `stride`."""

    __slots__ = ("stride",)

    def __init__(self, pointer: Node, index: Node, stride: Type) -> None:
        self.type, self.args, self.raw, self.same, self.stride = PTR, [pointer, index], False, None, stride


class Allocate(Node):
    """Room on the C stack for `args[0]` cells."""

    __slots__ = ()


class Load(Node):
    """`invariant`: it never changes while native code runs. `acquire`: another thread may have stored it.
    `pinned`: LLVM must neither move it nor keep its value.
    """

    __slots__ = ("acquire", "align", "area", "invariant", "pinned")

    def __init__(self, type: Type, pointer: Node, area: Area, align: int) -> None:
        self.type, self.args, self.raw, self.same = type, [pointer], False, None
        self.area, self.align, self.invariant, self.acquire, self.pinned = area, align, False, False, False


class Store(Node):
    """`args` are the value and the pointer."""

    __slots__ = ("align", "area")
    has_effect = True

    def __init__(self, value: Node, pointer: Node, area: Area, align: int) -> None:
        self.type, self.args, self.raw, self.same = VOID, [value, pointer], False, None
        self.area, self.align = area, align


class Call(Node):
    """`args[0]` is the function. `area` is all that it touches, if that is known."""

    __slots__ = ("area", "convention", "tail")
    has_effect = True
    area: Area | None
    convention: Convention
    tail: bool


class SavedFrame:
    """A frame as a side exit is to write it back: what deoptimisation needs to know.

    `function` is None for a frame whose record exists. `home` is where its locals and then its cells
    go in the native function's scratch cells. Locals outside the mask `unsaved` are in place already.
    """

    __slots__ = ("base", "caller", "cells", "function", "home", "level", "locals", "pc", "sp", "unsaved")
    function: int | None
    pc: int
    home: int
    level: int
    sp: Node
    base: Node
    cells: list[Node]
    locals: dict[int, Node]
    unsaved: int
    caller: SavedFrame | None


class Snapshot(NamedTuple):
    """A state that an interpreter can go on from. The budget is `budget` minus `owed`.

    A `doomed` one stands at an instruction that is sure to trap, so no local will be read again. One
    that follows a call has the frame as it waited: `results` replace `drops` cells, if the call returned.
    """

    frame: SavedFrame
    variables: dict[int, Node]  # the cells of the state that memory is behind on
    budget: Node
    owed: int
    doomed: bool = False
    drops: int = 0
    results: tuple[Node, ...] = ()


class Access(NamedTuple):
    """`width` bytes at `address` plus `offset`, in a memory whose `size` never shrinks.

    If `narrow`, the address is below 2**32, so that no sum with it wraps.
    """

    address: Node
    offset: int
    width: int
    size: Node
    least_size: int
    narrow: bool
    greatest_size: int
    memory: tuple[int, int]  # its number, and which of its sizes counts
    head: Node | None  # the memory's start, if its limits lie before that (see `interp.state.HEAD_CELLS`)


class Guard(Node):
    """Takes a side exit to `snapshot` unless its argument holds.

    A bounds check names its `access`, and an `earlier` snapshot that serves if it is made stricter.
    For SHAPE, `culprit` is the entry of the routine whose assumption failed.
    """

    __slots__ = ("access", "culprit", "earlier", "reason", "snapshot")
    has_effect = True

    def __init__(self, condition: Node, reason: Reason, snapshot: Snapshot) -> None:
        Node.__init__(self, VOID, condition)
        self.reason, self.snapshot, self.earlier = reason, snapshot, snapshot
        self.access: Access | None = None
        self.culprit: int | None = None


class Terminator(Node):
    __slots__ = ()
    has_effect = True


class Jump(Terminator):
    """`scalar`: it closes a loop that LLVM must not vectorise."""

    __slots__ = ("scalar",)

    def __init__(self, scalar: bool = False) -> None:
        Node.__init__(self, VOID)
        self.scalar = scalar


class Branch(Terminator):
    __slots__ = ("weights",)

    def __init__(self, condition: Node, weights: tuple[int, int]) -> None:
        Node.__init__(self, VOID, condition)
        self.weights = weights


class Switch(Terminator):
    """`cases` pairs each value with an index into the block's targets, the first of which is the default."""

    __slots__ = ("cases", "weights")

    def __init__(self, number: Node, cases: list[tuple[int, int]], weights: list[int]) -> None:
        Node.__init__(self, VOID, number)
        self.cases, self.weights = cases, weights


class Return(Terminator):
    __slots__ = ()


class Unreachable(Terminator):
    __slots__ = ()


TRUE, FALSE = Const(1, I1), Const(0, I1)


def split(node: Node) -> tuple[Node, int]:
    """A node as another plus a constant."""
    if isinstance(node, Binary) and node.op is Op.ADD and isinstance(amount := node.args[1], Const):
        return node.args[0], amount.value
    return node, 0


def distance(a: Node, b: Node) -> int | None:
    """a - b, if it is plain to see."""
    (a, a_offset), (b, b_offset) = split(a), split(b)
    return a_offset - b_offset if a is b else None
