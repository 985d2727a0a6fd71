"""Allocation, and a collector that marks objects and frees lines.

Objects never move. Each is cut from the front of a hole: a run of free bytes. Marking an object also
marks the 64-byte lines it lies in, and the sweep turns each run of unmarked lines into a hole, so
dead objects are never looked at. Holes wait in lists, one for each power of two, and a bit of
`stocked` says that a list has any. A hole's first two words are its size and the next hole.

Allocating never collects. It only notes that a collection is due, for the next safepoint.
"""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import (
    BYTES,
    CONSTANTS_END,
    FILE,
    HEADER,
    HOLES,
    INSTANCES,
    LIST,
    MAP,
    RECORD,
    STORAGE,
    STRING,
)
from jitvm.frontends.script.runtime.kit import LINE, Runtime, as_cell, procedure, routine, tag_of, tagged

LINE_BITS = LINE.bit_length() - 1
SMALLEST_HOLE = 32
RUN = 1 << 15  # the most that is taken from a hole at once, so the count of bytes used stays near the truth
LEAST_GROWTH = 1 << 16
BYTES_PER_ROOT = 1024  # finding roots is slow, so a deep call stack earns a longer wait
ALL_MARKED = 0x0101_0101_0101_0101
SPOILED = 0xA5


@procedure
def safepoint(rt: Runtime) -> None:
    with rt.b.if_(rt.state("due")):
        collect(rt)


@routine
def allocate(rt: Runtime, size: Variable) -> Value:
    """The address of a new object of `size` bytes, header included. Its contents are rubbish."""
    b, top = rt.b, rt.state("top")
    with b.if_(top + size > rt.state("limit")):
        refill(rt, size)
    start = top.get()
    top += size
    rt.heap.store(start, size)
    _count_object(rt, start)
    return start + HEADER


def _count_object(rt: Runtime, address: Value) -> None:
    if "gc" in rt.plan.standard:
        rt.state("objects").set(rt.state("objects") + (address >= rt.heap.load(CONSTANTS_END)))


@routine
def new_record(rt: Runtime, *contents: Variable, tag: int = RECORD) -> Value:
    safepoint(rt)
    record = allocate(rt, HEADER + 8 * len(contents))
    for index, cell in enumerate(contents):
        rt.heap.store(record + 8 * index if index else record, cell)
    return tagged(tag, record)


@procedure
def refill(rt: Runtime, size: Variable) -> None:
    """Move on to a hole with room for `size` bytes.

    A run can be stopped anywhere and never resumed. The order of the stores here is such that a
    hole may then be lost, until the next collection, but is never used twice.
    """
    b, heap = rt.b, rt.heap
    top, limit, used, eager, stocked = map(rt.state, ("top", "limit", "used", "eager", "stocked"))
    left = rt.larger(limit - top, 0)
    limit.set(0)
    used -= left
    add_hole(rt, top, left)
    ample = stocked & -2 << _size_class(rt, size - 1)
    chosen = b.select(ample, lambda: rt.op("ctz", ample), lambda: find_room(rt, size))
    head = chosen * 8 + HOLES
    hole = heap.load(head)
    whole, following = heap.load(hole), heap.load(hole + 8)
    stocked ^= (following == 0).to("i64") << chosen
    heap.store(head, following)
    taken = rt.smaller(whole, rt.larger(size + (LINE - 1) & -LINE, b.select(eager, 0, RUN)))
    add_hole(rt, hole + taken, whole - taken)
    used += taken
    full = (used >= rt.state("threshold")) & (used >= rt.state("goal")) | (used >= rt.state("ceiling"))
    rt.state("due").set(rt.state("due") | (full | eager) & (rt.state("mode") == 0))
    top.set(hole)
    limit.set(hole + taken)


def _size_class(rt: Runtime, size: Value) -> Value:
    return 63 - rt.op("clz", size)


@procedure
def add_hole(rt: Runtime, start: Variable, size: Variable) -> None:
    stocked = rt.state("stocked")
    with rt.b.if_(size >= SMALLEST_HOLE):
        chosen = _size_class(rt, size)
        head = chosen * 8 + HOLES
        rt.heap.store(start, size)
        rt.heap.store(start + 8, rt.heap.load(head) & -(stocked >> chosen & 1))
        rt.heap.store(head, start)
        stocked |= 1 << chosen


@routine
def find_room(rt: Runtime, size: Variable) -> Value:
    """When no class is sure to do: one whose first hole happens to, or has been made to by growing."""
    b, heap, own = rt.b, rt.heap, _size_class(rt, size)
    with b.if_(b.all(rt.state("stocked") >> own & 1, lambda: heap.load(heap.load(own * 8 + HOLES)) >= size)):
        b.return_(own)
    had, capacity = heap.size(), _set_ceiling(rt)
    room = capacity - had & -LINE
    with b.if_(size > room):
        rt.fail("out of memory: the heap has {0} bytes and no room for {1} more", as_cell(had), as_cell(size))
    extra = rt.smaller(rt.larger(size, (had >> 2) + LEAST_GROWTH) + LINE - 1 & -LINE, room)
    heap.grow(extra)
    add_hole(rt, had - LINE, extra)
    return _size_class(rt, extra)


@routine
def _set_ceiling(rt: Runtime) -> Value:
    """Collect sooner as the heap nears its greatest size, which is returned."""
    everything = rt.heap.size() + rt.heap.room()
    capacity = everything - (everything >> 4)  # the rest is for the collector's own use
    live = rt.state("after")
    rt.state("ceiling").set(live + rt.larger(capacity - live >> 1, capacity >> 5))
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
    b, state, cursor = rt.b, rt.state, rt.state("cursor")
    watched = rt.plan.embedded or not rt.plan.standard.isdisjoint(("gc", "fs"))
    cursor.set(gather_roots(rt) * 8)
    # The first safepoint comes here with nothing to do. That puts the way into the profile, and
    # spares every hot loop from being compiled again when its first real collections come.
    starting = state("due") < 0
    state("due").set(0)
    with b.if_(starting):
        _set_ceiling(rt)
        b.return_()
    state("epoch").set(state("epoch") + 1)
    state("before").set(state("used") - rt.larger(state("limit") - state("top"), 0))
    state("objects").set(0)
    rt.caches.fill(0, 0, rt.caches.size())  # they name classes that may be about to die
    rt.reserve(rt.lines, (rt.heap.size() >> LINE_BITS) + 16)
    rt.lines.fill(0, 0, rt.lines.size())
    if watched:
        held = rt.host("script.held", 0, 0)
        with b.if_(held):
            rt.reserve(rt.work, cursor + held * 8)
            cursor += rt.host("script.held", cursor, held) * 8
    roots_end = cursor.get()
    with rt.each(0, roots_end) as root:
        visit(rt, rt.work.load(root))
    visit_globals(rt)
    mark(rt, roots_end)
    if watched:
        rt.host("script.marked", state("epoch"))
    live = sweep(rt)
    state("used").set(live)
    state("after").set(rt.smaller(live, state("before")))
    state("freed").set(state("freed") + state("before") - state("after"))
    state("goal").set(live * 2 + roots_end * (BYTES_PER_ROOT // 8))
    _set_ceiling(rt)
    if watched:
        rt.host("script.swept")


@procedure
def visit_globals(rt: Runtime) -> None:
    for variables in rt.globals.values():
        for variable in variables.values():
            visit(rt, variable)
    for cell in rt.module_cells.values():
        visit(rt, cell)


@procedure
def visit(rt: Runtime, cell: Variable) -> None:
    """If the cell is an object that this collection has not met, put it on the mark stack."""
    b, cursor, epoch = rt.b, rt.state("cursor"), rt.state("epoch")
    with b.if_(rt.below((cell >> 48) - (INSTANCES >> 16), 3)):
        stamp = rt.address(cell, -4)
        with b.if_(rt.heap.load(stamp, "u32") != epoch):
            rt.heap.store(stamp, epoch, "u32")
            rt.reserve(rt.work, cursor + 8)
            rt.work.store(cursor, cell)
            cursor += 8


@procedure
def mark(rt: Runtime, bottom: Variable) -> None:
    """Empty the mark stack. `start` and `end` bound the cells of the object in hand."""
    b, cursor = rt.b, rt.state("cursor")
    start, end = b.variable("start"), b.variable("end")
    with b.while_():
        with b.if_(start < end):
            visit(rt, rt.heap.load(start))
            start += 8
            b.continue_()
        with b.if_(cursor == bottom):
            b.break_()
        cursor -= 8
        cell = rt.work.load(cursor)
        start.set(rt.address(cell))
        header = start - HEADER
        end.set(header + rt.heap.load(header, "u32"))
        first, last = header >> LINE_BITS, end - 1 >> LINE_BITS
        rt.lines.store(first, 1, "u8")
        rt.lines.store(last, 1, "u8")
        with b.if_(last - first > 1):
            rt.lines.fill(first, 1, last - first)
        _count_object(rt, start)
        tag = tag_of(cell)
        with b.if_((tag == LIST) | (tag == MAP)):
            visit(rt, rt.get(cell, STORAGE))
            start.set(rt.storage(cell))
            end.set(start + rt.length(cell) * 8)
        start += b.select(tag == STRING, STORAGE, 0)
        end.set(b.select(tag == STRING, start + 8, b.select((tag == BYTES) | (tag == FILE), start, end)))


@routine
def sweep(rt: Runtime) -> Value:
    """Make the holes anew, and return the bytes that are left in use."""
    b, heap = rt.b, rt.heap
    rt.state("limit").set(0)
    rt.state("stocked").set(0)
    end = (heap.size() >> LINE_BITS) - 1
    rt.lines.store(end, 1)  # a marked line and then unmarked ones, to stop either search
    line = b.variable("line", heap.load(CONSTANTS_END) >> LINE_BITS)
    live = b.variable("live", end - line)
    with b.while_():
        first = skip_lines(rt, line, ALL_MARKED)
        with b.if_(first >= end):
            b.break_()
        line.set(skip_lines(rt, first, 0))
        live -= line - first
        start, size = first << LINE_BITS, line - first << LINE_BITS
        with b.if_(rt.state("eager")):
            heap.fill(start, SPOILED, size)
        add_hole(rt, start, size)
    return live << LINE_BITS


@routine
def skip_lines(rt: Runtime, line: Variable, marks: Variable) -> Value:
    """The first line from here whose mark is not as in `marks`, looking at eight at a time."""
    with rt.b.while_(lambda: rt.lines.load(line) == marks):
        line += 8
    return line + (rt.op("ctz", rt.lines.load(line) ^ marks) >> 3)
