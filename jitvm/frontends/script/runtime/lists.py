"""Lists, and the indexing and slicing that strings share with them."""

from __future__ import annotations

from jitvm.builder import Value, Variable
from jitvm.frontends.script.cells import BYTES, HEADER, LENGTH, LIST, NULL, STORAGE, STRING
from jitvm.frontends.script.runtime.heap import allocate, safepoint
from jitvm.frontends.script.runtime.kit import Runtime, as_cell, as_float, procedure, routine, tag_of, tagged
from jitvm.frontends.script.runtime.strings import new_string

LIST_SIZE = HEADER + 16
MORE_THAN_FITS = 2.0**40
# Adding this to a small whole number leaves that number in the low bits of the sum.
SHIFTER, SHIFTER_BITS = 2.0**52, 0x4330 << 48


def quick_index(rt: Runtime, key: Value) -> Value:
    """A key truncated to an integer. If it is negative or no number, one that is below no length."""
    return as_cell(rt.op("f64.trunc", as_float(key)) + SHIFTER) - SHIFTER_BITS


def item_address(rt: Runtime, items: Value, index: Value) -> Value:
    return rt.storage(items) + (index << 3)


@routine
def make_list(rt: Runtime, capacity: Variable) -> Value:
    """An empty list, with its storage straight after it."""
    size = capacity * 8 + HEADER
    made = allocate(rt, size + LIST_SIZE)
    rt.heap.store(made - HEADER, LIST_SIZE)
    rt.heap.store(made, 0)
    rt.heap.store(made + STORAGE, tagged(BYTES, made + LIST_SIZE))
    rt.heap.store(made + (LIST_SIZE - HEADER), size)
    return tagged(LIST, made)


@routine
def new_list(rt: Runtime, capacity: Variable) -> Value:
    safepoint(rt)
    return make_list(rt, capacity)


@routine
def append(rt: Runtime, items: Variable, item: Variable) -> Value:
    """Returns the new length."""
    length = rt.length(items)
    used = length << 3
    with rt.b.if_(used + HEADER >= rt.heap.load(rt.storage(items) - HEADER, "u32")):
        enlarge(rt, items)
    rt.heap.store(rt.storage(items) + used, item)
    longer = length + 1
    rt.put(items, LENGTH, longer)
    return longer


@procedure
def enlarge(rt: Runtime, items: Variable) -> None:
    used = rt.length(items) * 8
    storage = allocate(rt, rt.larger(used * 2, 32) + HEADER)
    rt.heap.copy(storage, rt.storage(items), used)
    rt.put(items, STORAGE, tagged(BYTES, storage))


@routine
def pop(rt: Runtime, items: Variable) -> Value:
    last = rt.length(items) - 1
    rt.b.trap("empty list: there is nothing to pop", when=last < 0)
    rt.put(items, LENGTH, last)
    return rt.heap.load(item_address(rt, items, last))


@routine
def filled(rt: Runtime, item: Variable, count: Variable) -> Value:
    b = rt.b
    with b.if_(rt.is_number(count) == 0):
        rt.fail("a list's size must be a number, not {0}", count)
    length = rt.op("f64.to_i64_sat", rt.op("f64.min", as_float(count), MORE_THAN_FITS))
    with b.if_(length < 0):
        rt.fail("a list's size cannot be negative: {0}", count)
    items = new_list(rt, length)
    with rt.each(rt.storage(items), item_address(rt, items, length)) as at:
        rt.heap.store(at, item)
    rt.put(items, LENGTH, length)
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
def sliced(rt: Runtime, whole: Variable, start: Variable, end: Variable, step: Variable) -> Value:
    b, heap = rt.b, rt.heap
    is_list = tag_of(whole) == LIST
    with b.if_(is_list | (tag_of(whole) == STRING) == 0):
        rt.fail("cannot slice {0}", whole)
    safepoint(rt)
    length = rt.length(whole)
    step.set(slice_bound(rt, step, 1))
    backward = step >> 63  # -1 or 0, which is also the lowest place to start or end at
    before_all = -length - 1
    start.set(slice_bound(rt, start, length & backward))
    end.set(slice_bound(rt, end, b.select(backward, before_all, length)))
    b.trap("a slice's step cannot be zero", when=step == 0)
    for bound in (start, end):
        bound.set(rt.smaller(rt.larger(bound + (bound >> 63 & length), backward), length + backward))
    count = rt.larger(rt.op("div", end - start + step - (backward | 1), step), 0)
    part = b.select(is_list, lambda: make_list(rt, count), lambda: new_string(rt, count))
    rt.put(part, LENGTH, count)
    width = b.select(is_list, 3, 0)
    source = b.variable("source", rt.storage(whole) + (start << width))
    with b.if_(step == 1):
        heap.copy(rt.storage(part), source, count << width)
        b.return_(part)
    with b.for_(count) as index:
        heap.copy(rt.storage(part) + (index << width), source, 1 << width)
        source += step << width
    return part
