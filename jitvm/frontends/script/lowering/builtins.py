"""The code of the built-in functions and methods. A call that is known to be of one has it inline."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from jitvm.builder import Value, Variable
from jitvm.frontends.script import cells
from jitvm.frontends.script.cells import CAPACITY, FALSE, NULL, TRUE, boxed
from jitvm.frontends.script.inference import types as t
from jitvm.frontends.script.interface import GC_MODES, LIBM
from jitvm.frontends.script.lowering.closures import call_generally, enter
from jitvm.frontends.script.lowering.dispatch import Arm, choose, either, require
from jitvm.frontends.script.lowering.indexing import kind_of_keys
from jitvm.frontends.script.lowering.unit import Held, Unit
from jitvm.frontends.script.runtime import lists, maps, methods, strings
from jitvm.frontends.script.runtime.collector import collect
from jitvm.frontends.script.runtime.kit import (
    as_boolean,
    as_cell,
    as_float,
    in_group,
    procedure,
    routine,
    tag_of,
)
from jitvm.frontends.script.runtime.numerals import read_number
from jitvm.frontends.script.runtime.sorting import merge_sort

JUST_BELOW_HALF = 0.49999999999999994  # adding a half would round this number itself up


class Builtin(NamedTuple):
    """`code` takes the Unit, the receiver if it is a method, and one of the `counts` of arguments.

    Any other call is refused, unless there is code for it in `otherwise`, which is given no arguments.
    """

    usage: str
    counts: range
    code: Callable[..., Any]
    takes: tuple[int, ...] = ()  # the types of its first arguments
    otherwise: Callable[..., Any] | None = None


def _exactly(count: int) -> range:
    return range(count, count + 1)


ANY_COUNT = range(1, 256)


def _plain(code: Callable[..., Any]) -> Callable[..., Any]:
    """For code that takes cells."""
    return lambda rt, *values: code(rt, *(held.cell for held in values))


def _ignoring(code: Callable[..., Any]) -> Builtin:
    """A method with no parameters, which ignores any arguments."""
    return Builtin("", _exactly(0), _plain(code), otherwise=_plain(code))


def _size(rt: Unit, cell: Value) -> Value:
    return as_cell(rt.length(cell))


def _push(rt: Unit, items: Value, *more: Value) -> Value:
    for item in more:
        lists.append(rt, items, item)
    return _size(rt, items)


def _sort(rt: Unit, items: Held, comparer: Held | None = None) -> Value:
    sort_with(rt, items.cell, comparer.cell) if comparer else sort(rt, items.cell)
    return items.cell


@procedure
def sort(rt: Unit, items: Variable) -> None:
    b = rt.b
    with b.if_(rt.length(items) == 0):
        b.return_()
    first = rt.get(rt.storage(items))
    texts = tag_of(first) == cells.STRING
    with rt.each(rt.storage(items), lists.item_address(rt, items, rt.length(items))) as at:
        item = rt.get(at)
        with b.if_(b.select(texts, tag_of(item) == cells.STRING, rt.is_number(item)) == 0):
            rt.fail("bad argument: sort needs all numbers, all strings or a function, and found {0}", item)
    with b.if_(texts):
        merge_sort(rt, items, lambda one, other: strings.comes_before(rt, one, other))
    with b.else_():
        merge_sort(rt, items, lambda one, other: as_float(one) < as_float(other))


@procedure
def sort_with(rt: Unit, items: Variable, comparer: Variable) -> None:
    def before(one: Value, other: Value) -> Value:
        answer: Value = either(
            rt,
            tag_of(comparer) == cells.FUNCTION + 2,
            lambda: enter(rt, comparer, [one, other]),
            lambda: call_generally(rt, comparer, NULL, [one, other]),
        )
        with rt.b.if_(rt.b.all(answer != TRUE, lambda: answer != FALSE, lambda: rt.is_number(answer) == 0)):
            rt.fail("bad argument: sort's function must give a boolean or a number, not {0}", answer)
        return (answer == TRUE) | (as_float(answer) < 0.0)

    merge_sort(rt, items, before)


def _find(rt: Unit, table: Held, key: Held) -> Any:
    return maps.find(rt, table.cell, key.cell, keys=kind_of_keys(rt, key))


def _get(rt: Unit, table: Held, key: Held, default: Held | None = None) -> Any:
    at = _find(rt, table, key)
    return either(rt, at > 0, lambda: rt.get(at), lambda: default.cell if default else NULL)


def _sub(rt: Unit, string: Held, start: Held, end: Held | None = None) -> Any:
    require(
        rt,
        start,
        t.NUMBER,
        lambda: rt.fail("bad argument: sub needs a number to start at, not {0}", start.cell),
    )
    last = choose(rt, end, [(t.NUMBER, lambda: end.cell)], lambda: NULL, fails=False) if end else NULL
    return lists.substring(rt, string.cell, start.cell, last)


def _find_text(rt: Unit, string: Held, wanted: Held) -> Value:
    search = partial(strings.search, rt, string.cell, wanted.cell, 0)
    return as_cell(choose(rt, wanted, [(t.STRING, search)], lambda: rt.b.constant(-1), fails=False))


def _split(rt: Unit, string: Held, separator: Held) -> Any:
    fail = partial(rt.fail, "bad argument: split needs a string, not {0}", separator.cell)
    return methods.split(rt, string.cell, require(rt, separator, t.STRING, fail).cell)


def _byte(rt: Unit, string: Held, key: Held | None = None) -> Value:
    key, length = key or rt.constant(0.0), rt.length(string.cell)
    quick = rt.b.constant(0) if key.constant == 0.0 else lists.quick_index(rt, key.cell, key.within(t.WHOLE))
    index = either(
        rt, rt.below(quick, length), lambda: quick, lambda: lists.checked_index(rt, key.cell, length)
    )
    return as_cell(rt.get(rt.storage(string.cell) + index, 0, "u8"))


def _char(rt: Unit, number: Held) -> Value:
    byte = lists.quick_index(rt, number.cell, number.within(t.WHOLE))
    with rt.b.if_(rt.below(byte, 256) == 0):
        rt.fail("bad argument: char needs a number from 0 to 255, not {0}", number.cell)
    return strings.of_byte(byte)


def _number(rt: Unit, value: Held) -> Any:
    arms: list[Arm] = [(t.STRING, partial(read_number, rt, value.cell)), (t.NUMBER, lambda: value.cell)]
    fail = partial(rt.fail, "bad argument: number needs a string or a number, not {0}", value.cell)
    return choose(rt, value, arms, fail, fails=True)


@routine
def type_name(rt: Unit, value: Variable) -> Value:
    b = rt.b
    named = {cells.STRING: "string", cells.LIST: "list", cells.MAP: "map", cells.CLASS: "class"}
    named |= {cells.MODULE: "module", cells.ITERATOR: "iterator", cells.FILE: "file"}
    with b.if_(rt.is_number(value)):
        b.return_(rt.string("number"))
    with b.switch(tag_of(value)):
        for tag, name in named.items():
            with b.case(tag):
                b.return_(rt.string(name))
    with b.if_(tag_of(value) == cells.SINGLE):
        b.return_(b.select(value == NULL, rt.string("null"), rt.string("boolean")))
    return b.select(in_group(value, cells.INSTANCES), rt.string("instance"), rt.string("function"))


def _collect(rt: Unit) -> Value:
    allowed = rt.state["mode"] != GC_MODES.index("off")
    with rt.b.if_(allowed):
        collect(rt)
    return as_boolean(allowed)


def _maths(name: str, counts: range, code: Callable[..., Value]) -> tuple[str, Builtin]:
    """`code` takes the Unit and floats."""
    usage = f"math.{name}({'number, ...' if counts is ANY_COUNT else ', '.join(['number'] * counts[0])})"

    def on_cells(rt: Unit, *numbers: Held) -> Value:
        return as_cell(code(rt, *(as_float(held.cell) for held in numbers)))

    return f"math.{name}", Builtin(usage, counts, on_cells, (t.NUMBER,) * counts[-1])


def _instruction(mnemonic: str, rt: Unit, *numbers: Value) -> Value:
    return rt.op(mnemonic, *numbers)


def _extreme(mnemonic: str, rt: Unit, *numbers: Value) -> Value:
    return reduce(partial(rt.op, mnemonic), numbers)


def _round(rt: Unit, x: Value) -> Value:
    return rt.op("f64.trunc", x + rt.op("f64.copysign", JUST_BELOW_HALF, x))


def _libm(name: str, rt: Unit, *numbers: Value) -> Any:
    if name not in rt.imports:
        rt.imports[name] = rt.b.import_(name, ["f64"] * len(numbers), "f64")
    return rt.host(name, *numbers)


def _null(rt: Unit) -> Value:
    return rt.b.constant(NULL)


BUILTINS = {
    "list.push": Builtin("push(value, ...)", ANY_COUNT, _plain(_push)),
    "list.pop": _ignoring(lists.pop),
    "list.size": _ignoring(_size),
    "list.sort": Builtin("sort([function])", range(2), _sort),
    "list.join": Builtin(
        "join([string])",
        range(2),
        _plain(lambda rt, items, separator=strings.EMPTY: methods.join_items(rt, items, separator)),
        (t.STRING,),
    ),
    "map.has": Builtin("has(key)", _exactly(1), lambda rt, table, key: as_boolean(_find(rt, table, key) > 0)),
    "map.get": Builtin("get(key[, default])", range(1, 3), _get),
    "map.remove": Builtin(
        "remove(key)",
        _exactly(1),
        lambda rt, table, key: as_boolean(maps.map_remove(rt, table.cell, _find(rt, table, key))),
    ),
    "map.size": _ignoring(lambda rt, table: as_cell(maps.size_of(rt, table))),
    "map.keys": _ignoring(methods.keys_of),
    "string.len": _ignoring(_size),
    "string.upper": _ignoring(lambda rt, string: strings.change_case(rt, string, ord("a"))),
    "string.lower": _ignoring(lambda rt, string: strings.change_case(rt, string, ord("A"))),
    "string.trim": _ignoring(strings.trim),
    "string.sub": Builtin("sub(start) or sub(start, end)", range(1, 3), _sub),
    "string.find": Builtin("", _exactly(1), _find_text, otherwise=lambda rt, _: rt.constant(-1.0).cell),
    "string.split": Builtin("split(separator)", _exactly(1), _split),
    "string.replace": Builtin(
        "", _exactly(2), _plain(methods.replace), otherwise=lambda _, string: string.cell
    ),
    "string.byte": Builtin("byte([index])", range(2), _byte),
    "iter": Builtin("", _exactly(1), _plain(methods.new_iterator), otherwise=_null),
    "next": Builtin("", _exactly(1), _plain(methods.next_item), otherwise=_null),
    "type": Builtin("type(value)", _exactly(1), _plain(type_name)),
    "number": Builtin("number(string)", _exactly(1), _number),
    "char": Builtin("char(number)", _exactly(1), _char),
    "gc.collect": _ignoring(_collect),
}
BUILTINS.update(
    [
        *(
            _maths(n, _exactly(1), partial(_instruction, f"f64.{n}"))
            for n in ("floor", "ceil", "trunc", "abs", "sqrt")
        ),
        *(_maths(name, ANY_COUNT, partial(_extreme, f"f64.{name}")) for name in ("min", "max")),
        *(_maths(name, _exactly(count), partial(_libm, name)) for name, count in LIBM.items()),
        _maths("round", _exactly(1), _round),
    ]
)


def apply_builtin(rt: Unit, name: str, receivers: list[Held], arguments: list[Held]) -> Any:
    """`receivers` has one for a method, and none for a function."""
    builtin = BUILTINS[name]
    refuse = partial(rt.b.trap, f"bad argument: the call must be {builtin.usage}")
    if len(arguments) in builtin.counts:
        checked = [
            require(rt, held, types, refuse) for held, types in zip(arguments, builtin.takes, strict=False)
        ]
        return builtin.code(rt, *receivers, *checked, *arguments[len(checked) :])
    if builtin.otherwise:
        return builtin.otherwise(rt, *receivers)
    refuse()
    return _null(rt)


@routine
def builtin(rt: Unit, receiver: Variable, count: Variable, *, name: str) -> Any:
    """The same, for one that is called as a value."""
    b, counts = rt.b, BUILTINS[name].counts
    receivers = [rt.unknown(receiver)] if rt.atoms.bit("builtin method", name) else []
    if name == "list.push":
        with b.if_(rt.length(receiver) + count > rt.get(receiver, CAPACITY, "u32")):
            lists.enlarge(rt, receiver, count, False)  # a collection would not see the arguments
    if counts is ANY_COUNT:
        with b.if_(count):
            result = b.variable("result", rt.argument(b.constant(0)))
            with b.for_(count) as index:
                earlier = [] if receivers else [rt.unknown(result)]
                result.set(apply_builtin(rt, name, receivers, [*earlier, rt.unknown(rt.argument(index))]))
            b.return_(result)
    for number in () if counts is ANY_COUNT else counts:
        with b.if_(count == number):
            arguments = [rt.unknown(rt.get(cells.ARGUMENTS, 8 * index)) for index in range(number)]
            b.return_(apply_builtin(rt, name, receivers, arguments))
    return apply_builtin(rt, name, receivers, [rt.unknown(receiver)] * counts.stop)


def builtin_cell(rt: Unit, atom: t.Atom) -> int:
    tag = cells.BUILTIN if atom.kind == "builtin" else cells.BUILTIN_METHOD
    return boxed(tag, builtin.version(rt, name=atom.what).number)
