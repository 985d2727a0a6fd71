"""Lists, and the indexing and slicing that strings share with them."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import BYTES, CAPACITY, HEADER, LENGTH, LIST, NULL, STORAGE, STRING
from jitvm.frontends.script.runtime.heap import allocate, cell_at
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, as_float, procedure, routine, tag_of
from jitvm.frontends.script.runtime.strings import interned, new_string, piece

LIST_SIZE = HEADER + 16
FIRST_ITEM = LIST_SIZE  # of a new list, whose storage is straight after it
LEAST_CAPACITY = 4
MORE_THAN_FITS = 2.0**40
# Adding this to a small whole number leaves that number in the low bits of the sum.
SHIFTER, SHIFTER_BITS = 2.0**52, 0x4330 << 48


def quick_index(rt: Runtime, key: Value, whole: bool) -> Value:
    """A key truncated to an integer. If it is negative or no number, one that is below no length."""
    number = as_float(key) if whole else rt.op("f64.trunc", as_float(key))
    return as_cell(number + SHIFTER) - SHIFTER_BITS


def item_address(rt: Runtime, items: Value, index: Value) -> Value:
    return rt.storage(items) + (index << 3)


@routine
def new_list(rt: Runtime, capacity: Variable) -> Value:
    """An empty one."""
    size = (capacity << 3) + HEADER
    start = allocate(rt, size + LIST_SIZE, header=LIST_SIZE)
    rt.put(start, HEADER, capacity << 32)
    rt.put(start, HEADER + STORAGE, cell_at(start, BYTES, LIST_SIZE))
    rt.put(start, LIST_SIZE, size)
    return cell_at(start, LIST)


@procedure
def append(rt: Runtime, items: Variable, item: Variable) -> None:
    length = rt.length(items)
    with rt.b.if_(length >= rt.get(items, CAPACITY, "u32")):
        enlarge(rt, items, 1, True)
    rt.put(item_address(rt, items, length), 0, item)
    rt.put(items, LENGTH, length + 1, "u32")


@procedure
def enlarge(rt: Runtime, items: Variable, more: Variable, may_collect: Variable) -> None:
    length = rt.length(items)
    capacity = rt.b.max(length * 2, length + more, LEAST_CAPACITY)
    start = allocate(rt, (capacity << 3) + HEADER, collects=may_collect)
    rt.heap.copy(start + HEADER, rt.storage(items), length << 3)
    rt.put(items, STORAGE, cell_at(start, BYTES))
    rt.put(items, CAPACITY, capacity, "u32")


def pop(rt: Runtime, items: Value) -> Value:
    last = rt.length(items) - 1
    rt.b.trap("empty list: there is nothing to pop", when=last < 0)
    rt.put(items, LENGTH, last, "u32")
    return rt.get(item_address(rt, items, last))


@routine
def filled(rt: Runtime, item: Variable, count: Variable) -> Value:
    b = rt.b
    with b.if_(rt.is_number(count) == 0):
        rt.fail("a list's size must be a number, not {0}", count)
    length = rt.op("f64.to_i64_sat", rt.op("f64.min", as_float(count), MORE_THAN_FITS))
    with b.if_(length < 0):
        rt.fail("a list's size cannot be negative: {0}", count)
    items = new_list(rt, length)
    first, size, done = rt.storage(items), length << 3, b.variable("done", 0)
    with b.while_(lambda: done < b.min(size, 64)):
        rt.put(first + done, 0, item)
        done += 8
    with b.while_(lambda: done < size):  # each copy doubles what is filled
        rt.heap.copy(first + done, first, b.min(done, size - done))
        done *= 2
    rt.put(items, LENGTH, length, "u32")
    return items


@routine
def checked_index(rt: Runtime, key: Variable, length: Variable) -> Value:
    b = rt.b
    with b.if_(rt.is_number(key) == 0):
        rt.fail("an index must be a number, not {0}", key)
    index = rt.op("f64.to_i64_sat", as_float(key))
    index = index + (index >> 63 & length)
    with b.if_(rt.below(index, length) & (as_float(key) == as_float(key)) == 0):
        rt.fail("out of range: index {0}, and the length is {1}", key, as_cell(length))
    return index


@routine
def slice_bound(rt: Runtime, bound: Variable, omitted: Variable) -> Value:
    with rt.b.if_(bound == NULL):
        rt.b.return_(omitted)
    with rt.b.if_(rt.is_number(bound) == 0):
        rt.fail("a slice's bound must be a number, not {0}", bound)
    return rt.op("f64.to_i32_sat", as_float(bound))


@routine
def substring(rt: Runtime, string: Variable, start: Variable, end: Variable) -> Value:
    """`string[start:end]`."""
    b, length = rt.b, rt.length(string)
    first = quick_index(rt, start, whole=False)
    last = b.select(end == NULL, length, quick_index(rt, end, whole=False))
    with b.if_(b.any(b.gt_u(last, length), lambda: b.gt_u(first, last))):
        b.return_(sliced(rt, string, start, end, NULL))
    return piece(rt, string, first, last - first)


@routine
def sliced(rt: Runtime, whole: Variable, start: Variable, end: Variable, step: Variable) -> Value:
    b, heap = rt.b, rt.heap
    is_list = tag_of(whole) == LIST
    with b.if_(is_list | (tag_of(whole) == STRING) == 0):
        rt.fail("cannot slice {0}", whole)
    length = rt.length(whole)
    step.set(slice_bound(rt, step, 1))
    backward = step >> 63  # -1 or 0, which is also the lowest place to start or end at
    before_all = -length - 1
    start.set(slice_bound(rt, start, length & backward))
    end.set(slice_bound(rt, end, b.select(backward, before_all, length)))
    b.trap("a slice's step cannot be zero", when=step == 0)
    for bound in (start, end):
        bound.set(b.min(b.max(bound + (bound >> 63 & length), backward), length + backward))
    count = b.max(rt.op("div", end - start + step - (backward | 1), step), 0)
    part = b.select(is_list, lambda: new_list(rt, count), lambda: new_string(rt, count)[0])
    width = b.select(is_list, 3, 0)
    source = b.variable("source", rt.storage(whole) + (start << width))
    with b.if_(step == 1):
        heap.copy(rt.storage(part), source, count << width)
    with b.else_(), b.for_(count) as index:
        heap.copy(rt.storage(part) + (index << width), source, 1 << width)
        source += step << width
    rt.put(part, LENGTH, count, "u32")
    return b.select(is_list, part, lambda: interned(rt, part))
