import operator
import random
from array import array

import pytest

import jitvm
from jitvm import Builder


def function(body, parameters=(), results="i64"):
    """A callable whose code is `body(builder, *parameters)`, and its program."""
    b = Builder()
    with b.function("f", {f"p{n}": kind for n, kind in enumerate(parameters)}, results, export=True) as names:
        result = body(b, *names)
        if result is not None:
            b.return_(result)
    program = b.build()
    return jitvm.VM(program, jit=False).function("f"), program


def test_recursion_forward_declarations_and_several_results():
    b = Builder()
    even = b.function("even", {"n": "i64"}, "i32")
    odd = b.function("odd", {"n": "i64"}, "i32")
    for this, other, at_zero in ((even, odd, 1), (odd, even, 0)):
        with this as (n,):
            b.return_(b.select(n == 0, at_zero, lambda other=other, n=n: other(n - 1)))
    with b.function("both", {"n": "i64"}, ["i64", "f64"], export=True) as (n,):
        pair = b.function("pair", {"n": "i64"}, ["i64", "i64"])
        with pair as (m,):
            b.return_(even(m), m * 3)
        first, second = pair(n)
        b.return_(second - first, second / 2)
    assert jitvm.VM(b.build()).call("both", 10) == (29, 15.0)


OPERATORS = [
    "add",
    "sub",
    "mul",
    "floordiv",
    "mod",
    "and_",
    "or_",
    "xor",
    "eq",
    "ne",
    "lt",
    "le",
    "gt",
    "ge",
    "truediv",
]


@pytest.mark.parametrize("kind", ["i64", "i32"])
@pytest.mark.parametrize("name", OPERATORS)
def test_operators_mean_what_they_do_in_python(name, kind):
    apply, result = getattr(operator, name), "f64" if name == "truediv" else "i64"
    both, _ = function(lambda b, x, y: apply(x, y), [kind, kind], result)
    for y in (-8, -3, -1, 1, 3, 8):
        right, _ = function(lambda b, x, y=y: apply(x, y), [kind], result)
        left, _ = function(lambda b, x, y=y: apply(y, x), [kind], result)
        for x in (-9, -8, -1, 2, 8, 1001):
            assert both(x, y) == right(x) == apply(x, y)
            assert left(x) == apply(y, x)


def test_shifts_signs_and_conversions():
    assert function(lambda b, x: (x >> 1) + (x << 65) + abs(x) + ~x + -x, ["i64"])[0](-8) == -20 + 8 + 7 + 8
    assert function(lambda b, x: (x * x).to("i64"), ["i32"])[0](65536) == 0
    assert function(lambda b, x: abs(-x).to("i32"), ["f64"])[0](2.9) == 2
    assert function(lambda b, x: x.reinterpret("i64"), ["f64"])[0](2.0) == 1 << 62
    assert function(lambda b, x: b.op("div", x, b.constant(2)), ["i64"])[0](-7) == -3


def test_a_value_keeps_what_it_had():
    b = Builder()
    total = b.global_("total", 5)
    bump = b.function("bump", results="i64")
    with bump:
        total += 1
        b.return_(100)
    with b.function("main"):
        x = b.variable("x", 1)
        before, doubled = x.get(), x * 2
        x.set(50)
        b.print(before, " ", doubled, " ", total.get() + bump(), " ", total + bump())
    assert jitvm.run(b.build()).output == "1 2 105 107\n"


def test_expressions_stay_on_the_stack_and_temporaries_are_reused():
    _, program = function(lambda b, x, y: 1 - (x + y) * (x - 2), ["i64", "i64"])
    assert (
        " ".join(i.op for i in program.code) == "push local.get local.get add local.get push sub mul sub ret"
    )

    def squares(b, x):
        for _ in range(50):
            next_ = x + 1
            x.set(next_ * next_)
        return x

    assert len(function(squares, ["i64"])[1].functions[0].locals) == 2


@pytest.mark.parametrize("seed", range(60))
def test_random_programs_agree_with_python(seed):
    """Values are used late, twice, out of order, in loops and never; variables change under them."""
    rng, b = random.Random(seed), Builder()
    lines = []

    def block(values, depth):
        values, pad = dict(values), " " * depth
        for _ in range(rng.randint(2, 9)):
            (x, left), (y, right) = rng.choices(list(values.items())[-6:] + list(variables.items()), k=2)
            name, roll = f"v{len(lines)}", rng.random()
            if roll < 0.5:
                lines.append(f"{pad}{name} = ({x} - {y} * 3) & 1023")
                values[name] = (left - right * 3) & 1023
            elif roll < 0.6:
                lines.append(f"{pad}{name} = {x} if {y} & 1 else {y} + 1")
                values[name] = b.select(right & 1, left, lambda right=right: right + 1)
            elif roll < 0.7:
                lines.append(f"{pad}{name} = {x} - int({x} > 99 {'and' if roll < 0.65 else 'or'} {y} > 99)")
                test = (b.all if roll < 0.65 else b.any)(left > 99, lambda right=right: right > 99)
                values[name] = left - rng.choice([test, b.select(test, lambda: 1, lambda: 0)])
            elif roll < 0.8 or depth > 2:
                target = rng.choice(list(variables))
                lines.append(f"{pad}{target} = {x} ^ {y}; out.append({target})")
                variables[target].set(left ^ right)
                b.print(variables[target])
            else:
                lines.append(f"{pad}for _ in range(3):" if roll < 0.9 else f"{pad}if {x} < {y}:")
                with b.for_(3) if roll < 0.9 else b.if_(left < right):
                    block(values, depth + 1)

    with b.function("main"):
        variables = {"a": b.variable("a", 7), "c": b.variable("c", 90), "g": b.global_("g", 33)}
        for _ in range(3):
            block({}, 0)
    scope = {"a": 7, "c": 90, "g": 33, "out": []}
    exec("\n".join(lines), scope)
    assert jitvm.run(b.build(), jit=False).output.split() == [str(n) for n in scope["out"]]


@pytest.mark.parametrize("bounds", [(0, 5, 1), (5, 0, -2), (3, 3, 1), (2**63 - 9, 2**63 - 1, 5)])
@pytest.mark.parametrize("known", [True, False])
def test_counted_loops_are_ranges(bounds, known):
    b = Builder()
    with b.function("main"), b.for_(*(n if known else b.variable("n", n) for n in bounds)) as i:
        b.print(i)
    assert jitvm.run(b.build(), fuel=1000).output.split() == [str(n) for n in range(*bounds)]


@pytest.mark.parametrize("far", [4, 10**12])
def test_loops_switches_and_branches(far):
    b = Builder()
    with b.function("main"):
        n = b.variable("n", 0)
        with b.while_(lambda: n < 99):
            n += 1
            with b.switch(n):
                with b.case(2, far):
                    b.continue_()
                with b.case():
                    b.write(".")
                with b.case(6):
                    b.break_()
            with b.if_(n == 1):
                b.write("one")
            with b.elif_(lambda: n == 3):
                b.write("three")
            with b.else_():
                b.write(n)
    assert jitvm.run(b.build()).output == (".one.three.5" if far == 4 else ".one.three.4.5")


def test_conditions_short_circuit():
    every, _ = function(lambda b, x: b.all(x != 0, lambda: 10 // x > 2), ["i64"])
    some, _ = function(lambda b, x: b.any(x == 0, lambda: 10 // x > 2), ["i64"])
    assert [(every(x), some(x)) for x in (0, 2, 9)] == [(0, 1), (1, 1), (0, 0)]


@pytest.mark.parametrize("combine", [all, any])
@pytest.mark.parametrize("negated", [False, True])
def test_a_tested_short_circuit_is_only_branches(combine, negated):
    def body(b, x, y):
        test = getattr(b, combine.__name__)(x, y)
        with b.if_(test == 0 if negated else test):
            b.return_(x + x + y)
        return x

    call, program = function(body, ["i64", "i64"])
    assert "push" not in [instruction.op for instruction in program.code]
    for x, y in [(0, 0), (0, 5), (3, 0), (3, 5)]:
        assert call(x, y) == (x + x + y if combine([x, y]) != negated else x)


def test_a_value_survives_a_loop_made_of_labels():
    def body(b, n):
        step, total = n * 2, b.variable("total", 0)
        again, done = b.label(), b.label()
        b.place(again)
        total += step
        square = n * n
        n.set(square - square + n - 1)
        b.jump_table(n, [done], again)
        b.place(done)
        return total

    assert function(body, ["i64"])[0](3) == 18


def test_memories_imports_and_indirect_calls():
    b = Builder()
    own, xs = b.memory("own", maximum=16), b.memory("xs", external=True)
    own.preload(b"hi\xff")
    log, power = b.import_("log", ["f64"]), b.import_("pow", ["f64", "f64"], "f64")
    square = b.function("square", {"x": "f64"}, "f64")
    with square as (x,):
        b.return_(power(x, 2))
    with b.function("main"):
        own.grow(own.room())
        own.copy(8, 0, 8, xs)
        own.store(3, 0x121, "u8")
        own.write(0, 2)
        b.print(own.load(2, "i8"), " ", own.load(3, "u8"), " ", own.size())
        log(b.call_indirect(square.number, [own.load(8, "f64")], "f64"))
    logged = []
    vm = jitvm.VM(b.build(), {"log": logged.append})
    vm.bind("xs", array("d", [1.5]))
    assert (vm.run().output, logged) == ("hi-1 33 16\n", [2.25])


def test_traps_point_into_the_embedders_source():
    b = Builder("sums.calc", "first\nx = check(1)\n")
    check = b.function("check", {"n": "i64"})
    with check as (n,):
        b.trap("too small", when=n < 2)
    with b.function("main"):
        b.at(2, 5)
        check(1)
    with pytest.raises(jitvm.Trap, match=r"sums.calc:2:5: too small\n.*x = check\(1\)"):
        jitvm.run(b.build())


def test_branches_that_all_return_need_no_further_return():
    def body(b, x):
        with b.if_(x):
            b.return_(1)
        with b.else_():
            b.return_(2)
        with b.if_(x):
            b.return_(3)

    assert [function(body, ["f64"])[0](x) for x in (0.5, -0.0)] == [1, 2]


def escaped_value(b, n):
    with b.if_(n):
        inner = n + 1
    return inner


def foreign_value(b, n):
    with b.function("inner"):
        b.print(n)


def code_between_cases(b, n):
    with b.switch(n):
        b.print(n)


def late_else(b, n):
    with b.if_(n):
        pass
    b.print(n)
    b.else_().__enter__()


@pytest.mark.parametrize(
    ("misuse", "error", "message"),
    [
        (lambda b, n: n.set(0.5), TypeError, "must be i64, not float"),
        (lambda b, n: n + "1", TypeError, "must be i64, not str"),
        (lambda b, n: n & 0.5, TypeError, "needs integers"),
        (lambda b, n: b.rotl(n, 0.5), TypeError, "needs integers"),
        (lambda b, n: b.div_u(n / 2, 3), TypeError, "needs integers"),
        (lambda b, n: n.reinterpret("f32"), TypeError, "more bits"),
        (lambda b, n: n + n.to("f64"), TypeError, r"convert it with \.to"),
        (lambda b, n: n.to("f64") << 1, TypeError, "needs integers"),
        (lambda b, n: n + 2**64, OverflowError, "does not fit i64"),
        (lambda b, n: 0 < n < 9, TypeError, "Python cannot test it"),
        (lambda b, n: b.while_(n < 9).__enter__(), TypeError, "lambda"),
        (lambda b, n: b.return_(), TypeError, "returns 1 results, not 0"),
        (lambda b, n: b.import_("g", ["i64"])(), TypeError, "takes 1 arguments, not 0"),
        (lambda b, n: None, ValueError, "without return_"),
        (lambda b, n: b.break_(), ValueError, "inside a loop"),
        (lambda b, n: b.jump(b.label()), ValueError, "never placed"),
        (lambda b, n: b.op("dup", n), ValueError, "the Builder's to emit"),
        (lambda b, n: b.op("load", n), TypeError, "must be a memory"),
        (lambda b, n: b.variable("x", 0, "int"), ValueError, "unknown type"),
        (lambda b, n: [b.global_("g"), b.global_("g")], ValueError, "already declared"),
        (lambda b, n: n + Builder().global_("g"), ValueError, "another Builder"),
        (lambda b, n: (b.function("g"), n)[1], ValueError, "never defined"),
        (escaped_value, ValueError, "a block that has ended"),
        (foreign_value, ValueError, r"belongs to f\(\)"),
        (code_between_cases, ValueError, "inside a case"),
        (late_else, ValueError, "straight after"),
    ],
)
def test_misuse_raises(misuse, error, message):
    with pytest.raises(error, match=message):
        function(misuse, ["i64"])


def test_nothing_can_be_added_outside_a_function_or_after_build():
    b = Builder()
    counter = b.global_("counter")
    with pytest.raises(ValueError, match="inside a function"):
        counter.set(1)
    with b.function("main"):
        pass
    b.build()
    for late in (lambda: counter + 1, lambda: b.function("g"), b.build):
        with pytest.raises(ValueError, match="has built its program"):
            late()


def test_heap():
    b = Builder()
    heap = b.heap(maximum=1 << 20)
    with b.function("main"):
        first = heap.allocate(16)
        heap.memory.store(first, 42)
        moved = heap.reallocate(first, 5000)
        b.print(heap.memory.load(moved))
        heap.free(moved)
        heap.free(moved)
    with pytest.raises(jitvm.Trap, match="free") as caught:
        jitvm.run(b.build())
    assert caught.value.result.output == "42\n"
