"""A collector that marks objects and frees lines.

Marking an object also marks the 64-byte lines it lies in, and the sweep turns each run of unmarked
lines into a hole, so dead objects are never looked at.
"""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import CONSTANTS_END, HEADER, HOLES, INSTANCES, LIST, STORAGE, STRING
from jitvm.frontends.script.runtime.kit import LINE, Runtime, procedure, routine, tag_of

LINE_BITS = LINE.bit_length() - 1
SMALLEST_HOLE = 32
BYTES_PER_ROOT = 1024  # finding roots is slow, so a deep call stack earns a longer wait
ALL_MARKED = 0x0101_0101_0101_0101
SPOILED = 0xA5
STAMP = 4  # in a header


def size_class(rt: Runtime, size: Value) -> Value:
    return 63 - rt.op("clz", size)


@procedure
def add_hole(rt: Runtime, start: Variable, size: Variable) -> None:
    stocked = rt.state["stocked"]
    with rt.b.if_(size >= SMALLEST_HOLE):
        chosen = size_class(rt, size)
        head = chosen * 8
        rt.put(start, 0, size)
        rt.put(start, 8, rt.get(head, HOLES) & -(stocked >> chosen & 1))
        rt.put(head, HOLES, start)
        stocked |= 1 << chosen


@routine
def set_ceiling(rt: Runtime) -> Value:
    """Collect sooner as the heap nears its greatest size, which is returned."""
    everything = rt.heap.size() + rt.heap.room()
    capacity = everything - (everything >> 4)  # the rest is for the collector's own use
    live = rt.state["after"]
    rt.state["ceiling"].set(live + rt.b.max(capacity - live >> 1, capacity >> 5))
    return capacity


@routine
def gather_roots(rt: Runtime) -> None:
    """Put the cells of all frames at the start of the work memory, and count them."""
    with rt.b.while_():
        count = rt.b.op("roots", 0, rt.work.size() >> 3, operand=rt.work)
        with rt.b.if_(count * 8 <= rt.work.size()):
            rt.b.return_(count)
        rt.reserve(rt.work, count * 8 + 4096)


@procedure
def collect(rt: Runtime) -> None:
    b, state, cursor = rt.b, rt.state, rt.state["cursor"]
    cursor.set(gather_roots(rt) * 8)
    set_ceiling(rt)  # which also says that the heap is no longer one untouched hole
    state["due"].set(0)
    state["epoch"] += 1
    state["before"].set(state["used"] - b.max(state["limit"] - state["top"], 0))
    state["objects"].set(0)
    rt.reserve(rt.lines, (rt.heap.size() >> LINE_BITS) + 16)
    rt.lines.fill(0, 0, rt.lines.size())
    watched = rt.get(cells.WATCHED)
    with b.if_(watched):
        held = rt.host("script.held", 0, 0)
        with b.if_(held):
            rt.reserve(rt.work, cursor + held * 8)
            cursor += rt.host("script.held", cursor, held) * 8
    roots_end = cursor.get()
    with rt.each(0, roots_end) as root:
        visit(rt, rt.work.load(root))
    b.call_indirect(rt.get(cells.TRACER))
    mark(rt, roots_end)
    with b.if_(watched):
        rt.host("script.marked", state["epoch"])
    live = sweep(rt)
    state["used"].set(live)
    state["after"].set(b.min(live, state["before"]))
    state["freed"] += state["before"] - state["after"]
    state["goal"].set(live * 2 + roots_end * (BYTES_PER_ROOT // 8))
    set_ceiling(rt)
    with b.if_(watched):
        rt.host("script.swept")


def _visit(rt: Runtime, cell: Value, cursor: Variable) -> None:
    """If the cell is an object that this collection has not met, put it on the mark stack."""
    b, epoch = rt.b, rt.state["epoch"]
    with b.if_(rt.below(cell - (INSTANCES << 32), 3 << 48)):
        header = cell - HEADER
        with b.if_(rt.get(header, STAMP, "u32") != epoch):
            rt.put(header, STAMP, epoch, "u32")
            with b.if_(cursor + 8 > rt.work.size()):
                rt.reserve(rt.work, cursor + 8)
            rt.work.store(cursor, cell)
            cursor += 8


@procedure
def visit(rt: Runtime, cell: Variable) -> None:
    _visit(rt, cell, rt.state["cursor"])


@procedure
def mark(rt: Runtime, bottom: Variable) -> None:
    """Empty the mark stack. `start` and `end` bound the cells of the object in hand."""
    b = rt.b
    cursor, start, end = b.variable("cursor", rt.state["cursor"]), b.variable("start"), b.variable("end")

    def mark_lines() -> None:
        header = start - HEADER
        end.set(header + rt.get(header, 0, "u32"))
        first, last = header >> LINE_BITS, end - 1 >> LINE_BITS
        rt.lines.store(first, 1, "u8")
        rt.lines.store(last, 1, "u8")
        with b.if_(last - first > 1):
            rt.lines.fill(first, 1, last - first)

    with b.while_(lambda: cursor != bottom):
        cursor -= 8
        cell = rt.work.load(cursor)
        start.set(rt.address(cell))
        mark_lines()
        if rt.counting:
            rt.state["objects"] += start >= rt.get(CONSTANTS_END)
        tag = tag_of(cell)
        with b.if_(rt.below(tag - LIST, 2)):  # or a MAP. Its storage is its own, and so needs no stamp.
            start.set(rt.storage(cell))
            mark_lines()
            end.set(start + (rt.length(cell) << 3))
        with b.elif_(lambda: tag == STRING):
            start += STORAGE
            end.set(start + 8)
        with b.elif_(lambda: (tag == cells.BYTES) | (tag == cells.FILE)):
            b.continue_()
        with b.while_(lambda: start < end):
            _visit(rt, rt.get(start), cursor)
            start += 8


@routine
def sweep(rt: Runtime) -> Value:
    """Make the holes anew, and return the bytes that are left in use."""
    b, heap = rt.b, rt.heap
    rt.state["limit"].set(0)
    rt.state["stocked"].set(0)
    end = (heap.size() >> LINE_BITS) - 1
    rt.lines.store(end, 1)  # a marked line and then unmarked ones, to stop either search
    line = b.variable("line", rt.get(CONSTANTS_END) >> LINE_BITS)
    live = b.variable("live", end - line)

    def skip(marks: int) -> None:
        """Go to the first line whose mark is not as in `marks`, looking at eight at a time."""
        with b.while_(lambda: rt.lines.load(line) == marks):
            line.set(line + 8)
        line.set(line + (b.ctz(rt.lines.load(line) ^ marks) >> 3))

    with b.while_():
        skip(ALL_MARKED)
        with b.if_(line >= end):
            b.break_()
        first = line.get()
        skip(0)
        live -= line - first
        start, size = first << LINE_BITS, line - first << LINE_BITS
        with b.if_(rt.state["eager"]):
            heap.fill(start, SPOILED, size)
        add_hole(rt, start, size)
    return live << LINE_BITS
