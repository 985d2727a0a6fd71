"""Allocation.

Objects never move. Each is cut from the front of a hole: a run of free bytes. Holes wait in lists, one
for each power of two, and a bit of `stocked` says that a list has any. A hole's first two words are its
size and the next hole.
"""

from __future__ import annotations

from jitvm.builder import Operand, Value, Variable
from jitvm.frontends.script.cells import CONSTANTS_END, HEADER, HOLES, boxed
from jitvm.frontends.script.runtime.collector import add_hole, collect, set_ceiling, size_class
from jitvm.frontends.script.runtime.kit import LINE, Runtime, as_cell, routine

RUN = 1 << 15  # the most that is taken from a hole at once, so the count of bytes used stays near the truth
LEAST_GROWTH = 1 << 16


def safepoint(rt: Runtime) -> None:
    with rt.b.if_(rt.state["due"]):
        collect(rt)


def allocate(
    rt: Runtime, size: Operand, *, collects: Operand = True, header: Operand | None = None
) -> Variable:
    """The address of the header of a new object of `size` bytes, header included. Its contents are rubbish.

    `header` is a smaller size to put there, if the block is to hold more than one object.
    """
    b, top = rt.b, rt.state["top"]
    start = b.variable("_", top)
    top.set(start + size)
    with b.if_(top > rt.state["limit"]):
        start.set(refill(rt, size, collects))
    rt.put(start, 0, size if header is None else header)
    if rt.counting:
        rt.state["objects"] += 1
    return start


def cell_at(start: Value, tag: int, offset: int = 0) -> Value:
    """The cell of the object whose header is `offset` bytes from `start`."""
    return start + boxed(tag, offset + HEADER)


@routine
def new_record(rt: Runtime, tag: Variable, *contents: Variable) -> Value:
    start = allocate(rt, HEADER + 8 * len(contents))
    for index, cell in enumerate(contents):
        rt.put(start, HEADER + 8 * index, cell)
    return start + HEADER | tag << 32


def record(rt: Runtime, tag: int, *contents: Operand) -> Value:
    made = new_record(rt, tag, *contents)
    return made


@routine
def refill(rt: Runtime, size: Variable, may_collect: Variable) -> Value:
    """`top` has gone `size` bytes on, and past `limit`. Take them from another hole instead.

    A run can be stopped anywhere and never resumed. The order of the stores here is such that a
    hole may then be lost, until the next collection, but is never used twice.
    """
    b, state = rt.b, rt.state
    top, limit, used, eager, stocked = (state[name] for name in ("top", "limit", "used", "eager", "stocked"))
    rest = top - size
    left = b.max(limit - rest, 0)
    limit.set(0)
    used -= left
    add_hole(rt, rest, left)
    with b.if_(state["ceiling"] == 0):
        first = rt.get(CONSTANTS_END)
        set_ceiling(rt)
        # The heap's last line is never used, so that reading a word at the end of a string stays inside.
        add_hole(rt, first, rt.heap.size() - LINE - first)
    with b.if_(state["due"] & may_collect):
        collect(rt)
    ample = stocked & -2 << size_class(rt, size - 1)
    chosen = b.select(ample, lambda: b.ctz(ample), lambda: find_room(rt, size))
    head = chosen * 8
    hole = rt.get(head, HOLES)
    whole, following = rt.get(hole), rt.get(hole, 8)
    stocked ^= (following == 0).to("i64") << chosen
    rt.put(head, HOLES, following)
    taken = b.min(whole, b.select(eager, size, b.max(size + (LINE - 1) & -LINE, RUN)))
    add_hole(rt, hole + taken, whole - taken)
    used += taken
    full = (used >= state["threshold"]) & (used >= state["goal"]) | (used >= state["ceiling"])
    state["due"] |= (full | eager) & (state["mode"] == 0)
    top.set(hole + size)
    limit.set(hole + taken)
    return hole


@routine
def find_room(rt: Runtime, size: Variable) -> Value:
    """When no class is sure to do: one whose first hole happens to, or has been made to by growing."""
    b, heap, own = rt.b, rt.heap, size_class(rt, size)
    with b.if_(b.all(rt.state["stocked"] >> own & 1, lambda: rt.get(rt.get(own * 8, HOLES)) >= size)):
        b.return_(own)
    had, capacity = heap.size(), set_ceiling(rt)
    room = capacity - had & -LINE
    with b.if_(size > room):
        rt.fail("out of memory: the heap has {0} bytes and no room for {1} more", as_cell(had), as_cell(size))
    extra = b.min(b.max(size, (had >> 2) + LEAST_GROWTH) + LINE - 1 & -LINE, room)
    heap.grow(extra)
    add_hole(rt, had - LINE, extra)
    return size_class(rt, extra)
