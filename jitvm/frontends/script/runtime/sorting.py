"""A stable merge sort."""

from __future__ import annotations

from collections.abc import Callable

from jitvm.builder import Value
from jitvm.frontends.script.cells import NULL
from jitvm.frontends.script.runtime.kit import Runtime
from jitvm.frontends.script.runtime.lists import sliced


def merge_sort(rt: Runtime, items: Value, before: Callable[[Value, Value], Value]) -> None:
    """Sort a list. `before` may run the script's code, and so collect, fail, or change the list.

    The work is therefore done in two copies, and the list takes the result over in one step.
    """
    b = rt.b
    source, target = (b.variable(name, sliced(rt, items, NULL, NULL, NULL)) for name in ("source", "target"))
    size, width = rt.length(source) << 3, b.variable("width", 8)
    left, right, out = b.variable("left"), b.variable("right"), b.variable("out")
    with b.while_(lambda: width < size):
        right.set(rt.storage(source))
        out.set(rt.storage(target))
        last = right + size
        with b.while_(lambda: right < last):
            left.set(right)
            middle = b.min(left + width, last)
            end = b.min(middle + width, last)
            right.set(middle)
            with b.while_(lambda: b.all(left < middle, lambda: right < end)):
                one, other = rt.get(left), rt.get(right)
                overtakes = before(other, one).to("i64")
                rt.put(out, 0, b.select(overtakes, other, one))
                step = overtakes << 3
                right += step
                left += 8 - step
                out += 8
            with b.while_(lambda: left < middle):
                rt.put(out, 0, rt.get(left))
                left += 8
                out += 8
            with b.while_(lambda: right < end):
                rt.put(out, 0, rt.get(right))
                right += 8
                out += 8
        merged = target.get()
        target.set(source)
        source.set(merged)
        width *= 2
    rt.heap.copy(rt.address(items), rt.address(source), 16)
