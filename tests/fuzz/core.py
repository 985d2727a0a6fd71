"""Random core programs: loops, calls of every kind, memory at its edges, uneven stacks and traps."""

import math

from interp.instructions import INDEX_SHIFTS, OPS
from interp.numeric import I32, I64, float_bits, single_cell
from interp.program import Function, Import, Instruction, Memory, Place, Program, Variable

INTEGERS = [0, 1, -1, 2, 3, 7, 8, 31, 32, 63, 64, 255, I32.largest, I32.smallest, I32.largest - 5]
WIDE = [I64.largest, I64.smallest, I64.largest - 5, 1 << 31, 1 << 32, (1 << 32) - 1, -(1 << 33)]
FLOATS = [float_bits(x) for x in (0.0, -0.0, 1.0, -1.5, 2.5, 1e300, 2.0**31, 2.0**63, math.inf, -math.inf)]
FLOATS += [0x7FF8000000000000, 0x7FF4000000000001, -1]
SINGLES = [*map(single_cell, (0.0, -0.0, 1.0, -1.5, 2.5, 3e38, 2.0**31, math.inf, math.nan)), 0x7FA00001]
PURE = [op for op in OPS.values() if op.compute]
ACCESSES = [op for op in OPS.values() if op.layout]
TRAPPING = ("div", "rem", "checked", ".to_")
LOCALS, GLOBALS = 5, 3
FIXED, GROWING, BOUND, BOUND_TOO = range(4)
MEMORY_SIZE = 96


class Label:
    pc = None


def generate(rng, small=False):
    """A small program has one or two features, and is quick to compile."""
    return _Generator(rng, small).program()


def is_narrow(op):
    return op.gives == "i32" and op.takes not in ("f64", "f32")


class _Generator:
    def __init__(self, rng, small):
        self.rng, self.small = rng, small
        self.code = []
        # Each program leans on a few features, so that they meet often.
        self.narrow = rng.random() < 0.25
        self.type = "i32" if self.narrow or rng.random() < 0.25 else "i64"
        self.pure = [op for op in PURE if is_narrow(op) or not self.narrow]
        if not self.narrow and rng.random() < 0.25:
            family = rng.choice(["f64.", "f32.", "f"])
            self.pure = [op for op in PURE if op.name.startswith(family)]
        self.pure = rng.sample(self.pure, 8)
        names = (
            "assign branch loop sweep sweep sweep call call call store switch output uneven bulk host frame"
        )
        kinds = [getattr(self, name) for name in f"{names} leave trap fields dispatch search indexed".split()]
        self.kinds = rng.sample(kinds, 2) if small else [self.assign, *rng.sample(kinds, 5)]
        count = rng.randint(1, 3) if self.call in self.kinds else 0
        self.styles = [
            "call",
            *(rng.choice(["call", "call", "call.frame", "call.shared"]) for _ in range(count)),
        ]
        self.arities = [0, *(rng.choice([0, 1, 1, 2, 2, 3, 5]) for _ in range(count))]
        self.results = [rng.choice([1, 1, 1, 0, 2]) if style == "call" else 1 for style in self.styles]
        self.landings = []  # places for jumps out of, and into the middle of, loops
        self.depth = 0

    def program(self):
        functions = []
        for number, arity in enumerate(self.arities):
            self.function, entry = number, len(self.code)
            self.body()
            names = tuple(Variable(f"v{n}", self.type) for n in range(LOCALS + 3))
            functions.append(Function(f"f{number}", entry, arity, names, (self.type,) * self.results[number]))

        def resolved(operand):
            if isinstance(operand, tuple):
                return tuple(map(resolved, operand))
            return operand.pc if isinstance(operand, Label) else operand

        return Program(
            [
                Instruction(op, resolved(arg), cost, Place(0, pc + 1))
                for pc, (op, arg, cost) in enumerate(self.code)
            ],
            functions,
            main=0,
            globals=[Variable(f"g{n}", self.type, n) for n in range(GLOBALS)],
            memories=[
                Memory("fixed", MEMORY_SIZE, MEMORY_SIZE, bytes(range(200, 255))),
                Memory("growing", MEMORY_SIZE - 8, MEMORY_SIZE + 40),
                Memory("bound", external=True),
                Memory("bound_too", external=True),
            ],
            imports=[Import("host", (self.type,), (self.type,))]
            + [Import("sin", ("f64",), ("f64",))] * (not self.narrow),
        )

    def emit(self, op, operand=None):
        if op.endswith(".at"):
            operand = operand, self.rng.choice([0] * 12 + [1, 4, 8, 30, I32.mask])
        free = not op.startswith(("j", "switch", "call")) and self.rng.random() < 0.1
        self.code.append((op, operand, 0 if free else 1))

    def integer(self, op):
        self.emit(f"i32.{op}" if self.type == "i32" else op)

    def place(self, label):
        label.pc = len(self.code)

    def body(self):
        rng, style = self.rng, self.styles[self.function]
        self.landings = []
        if self.function == 0:
            for n in range(LOCALS):
                self.constant()
                self.emit("local.set", n)
            for _ in range(rng.choice([0, 0, 2, 9, 30])):
                self.constant()
            self.loop(turns=rng.choice([5, 12, 40]))
        else:
            # A global counts the calls, so that recursion usually ends.
            start, done = Label(), Label()
            self.place(start)
            self.emit("global.get", 0)
            self.emit("push", 1)
            self.integer("add")
            self.emit("dup")
            self.emit("global.set", 0)
            self.emit("push", rng.choice([1, 3, 3, 15]))
            self.integer("and")
            self.emit("jz", done)
            self.statements()
            if rng.random() < 0.2:  # an arrival at the entry that is no call
                self.emit("jump", start)
            self.place(done)
        for label in self.landings:
            if label.pc is None:
                self.place(label)
        if style != "call" and rng.random() < 0.7:
            self.emit(rng.choice(["dup", "swap", "drop", "over", "nop"]))
            self.emit("ret.all")
        else:
            for _ in range(results := self.results[self.function]):
                self.expression()
            others = [("ret.all", None), ("halt", None)][: 1 + (not self.function)]
            self.emit(*rng.choice([("ret", results)] * 6 + others))

    def statements(self):
        self.depth += 1
        for _ in range(1 if self.small else self.rng.randint(1, 4 - min(self.depth, 3)) + (self.depth == 1)):
            if self.landings and self.rng.random() < 0.2 and self.landings[-1].pc is None:
                self.place(self.landings[-1])
            self.rng.choice(self.kinds if self.depth < 3 else [self.assign, self.store])()
        self.depth -= 1

    def constant(self):
        rng = self.rng
        if self.narrow or rng.random() < 0.7:
            self.emit("push", rng.choice(INTEGERS))
        else:
            self.emit(
                *rng.choice(
                    [
                        ("push", rng.choice(WIDE)),
                        ("f64.push", rng.choice(FLOATS)),
                        ("f32.push", rng.choice(SINGLES)),
                    ]
                )
            )

    def expression(self, depth=2):
        rng = self.rng
        roll = rng.random()
        if depth == 0 or roll < 0.3:
            leaf = rng.random()
            if leaf < 0.6:
                self.emit("local.get", rng.randrange(LOCALS + 2))
            elif leaf < 0.75:
                self.emit("global.get", rng.randrange(GLOBALS))
            elif leaf < 0.8:
                wide = [("count", None), ("memory.size", GROWING), ("memory.room", GROWING)] * (
                    not self.narrow
                )
                self.emit(
                    *rng.choice([("frame.size", None), ("frame.base", None), ("frame.nested", None), *wide])
                )
            else:
                self.constant()
        elif roll < 0.38:
            self.address()
            self.emit(self.access(loads=True).name, rng.randrange(4))
        elif roll < 0.45:
            for _ in range(3):
                self.expression(depth - 1)
            picks = [["select"], ["select"], ["rot", "drop", "swap", "drop"], ["slide", "slide"]]
            for n, op in enumerate(rng.choice(picks)):
                self.emit(op, (2 - n, 1) if op == "slide" else None)
        else:
            op = rng.choice(self.pure)
            if any(word in op.name for word in TRAPPING) and rng.random() < 0.6:
                op = rng.choice(self.pure)
            for _ in range(op.pops):
                self.expression(depth - 1)
            self.emit(op.name)

    def access(self, loads):
        fitting = [op for op in ACCESSES if bool(op.pushes) == loads]
        return self.rng.choice([op for op in fitting if not (loads and self.narrow) or is_narrow(op)])

    def address(self):
        self.expression(0)
        self.emit("push", self.rng.choice([63] * 9 + [127]))
        self.emit("i32.and")
        if not self.narrow and self.rng.random() < 0.1:
            name, shift = self.rng.choice(list(INDEX_SHIFTS.items()))
            self.emit("push", shift)
            self.emit("shr")
            self.emit(name, self.rng.randrange(4))

    def target(self):
        if self.rng.random() < 0.75:
            self.emit("local.set", self.rng.randrange(LOCALS))
        else:
            self.emit("global.set", self.rng.randrange(1, GLOBALS))

    def condition(self):
        if self.rng.random() < 0.5:
            self.expression()
        else:  # true now and then, or only late
            self.emit("local.get", LOCALS + self.rng.randrange(2))
            self.emit("push", self.rng.choice([1, 3, 4, 9]))
            self.integer(self.rng.choice(["and", "lt", "gt_u", "eq", "ne"]))

    def assign(self):
        self.expression()
        self.target()

    def store(self):
        self.address()
        self.expression()
        self.emit(self.access(loads=False).name, self.rng.randrange(4))

    def branch(self):
        otherwise, end = Label(), Label()
        self.condition()
        self.emit(self.rng.choice(["jz", "jnz"]), otherwise)
        self.statements()
        if self.rng.random() < 0.5:
            self.emit("jump", end)
            self.place(otherwise)
            self.statements()
        else:
            self.place(otherwise)
        self.place(end)

    def switch(self):
        cases = [Label() for _ in range(3)]
        self.emit("local.get", self.rng.choice([0, LOCALS, LOCALS]))
        self.emit("push", 5)
        self.integer("rem")
        self.emit("switch", tuple(self.rng.choice(cases) for _ in range(4)))
        for label in cases:
            self.place(label)
            self.assign()

    def fields(self):
        """Several accesses around one address, which moves toward an edge."""
        rng, memory = self.rng, self.rng.randrange(4)
        scale, start = rng.choice([(2, 0), (-1, 90), (-2, 96), (1, -2), (8, -8)])
        for _ in range(rng.randint(2, 3)):
            self.emit("local.get", LOCALS)
            for operand, op in ((scale, "mul"), (start + rng.choice([-8, -1, 0, 0, 1, 4]), "add")):
                self.emit("push", operand)
                self.integer(op)
            if rng.random() < 0.5:
                self.emit(self.access(loads=True).name, memory)
                self.target()
            else:
                self.expression(0)
                self.emit(self.access(loads=False).name, memory)

    def indexed(self):
        """An element of an array, whose index may pass the end, or wrap round to a valid address."""
        rng, scale = self.rng, self.rng.choice([2, 7, 8, 16])
        self.emit("push", MEMORY_SIZE // scale)
        self.emit("local.get", LOCALS)
        self.emit("push", 2)
        self.integer("shr")
        self.integer("sub")
        if not self.narrow and rng.random() < 0.2:
            self.emit("push", I64.smallest)
            self.emit("xor")
        self.emit("push", 3 if scale == 8 else scale)
        self.integer("shl" if scale == 8 else "mul")
        self.emit(self.access(loads=True).name, FIXED)
        self.target()

    def search(self):
        """A loop that stops at an element or a divisor, at a place that moves with the outermost loop."""
        rng, counter, top, end = self.rng, LOCALS + 2, Label(), Label()
        self.emit("push", rng.choice([1, 2, 11]))
        self.emit("local.set", counter)
        self.place(top)
        if divides := rng.random() < 0.5:
            self.emit("push", rng.choice([1000, -1000, (1 << 24) - 9, I32.largest - 50]))
        else:
            self.emit("local.get", counter)
            self.emit("load8_u", FIXED)
            self.emit("push", 215)
        self.emit("local.get", LOCALS)
        self.integer("add")
        if divides:
            self.emit("local.get", counter)
        self.integer(rng.choice(["rem", "rem_u"]) if divides else "ne")
        self.emit("jz", end)
        self.emit("local.get", counter)
        self.emit("push", 1)
        self.integer("add")
        self.emit("local.tee", counter)
        self.emit("push", rng.choice([30, 60, MEMORY_SIZE + 1]))
        self.integer("lt")
        self.emit("jnz", top)
        self.place(end)
        self.emit("local.get", counter)
        self.emit("write")

    def dispatch(self):
        """An interpreter's loop: a switch at the top, and cases that jump back to it."""
        rng, counter, top, tail, end = self.rng, LOCALS + 2, Label(), Label(), Label()
        cases = [Label() for _ in range(3)]
        self.emit("push", 0)
        self.emit("local.set", counter)
        self.place(top)
        self.emit("local.get", counter)
        self.emit("dup")
        self.emit("push", 1)
        self.integer("add")
        self.emit("local.set", counter)
        self.emit("switch", (*(rng.choice(cases) for _ in range(12)), end))
        for label in cases:
            self.place(label)
            self.depth += 1
            self.statements()
            self.depth -= 1
            self.emit("jump", rng.choice([top, tail]))
        self.place(tail)
        self.emit("jump", top)
        self.place(end)

    def leave(self):
        self.landings.append(Label())
        self.condition()
        self.emit("jnz", self.rng.choice(self.landings))

    def loop(self, turns=None):
        counter, top = LOCALS + min(self.depth, 2), Label()
        self.emit("push", turns or self.rng.choice([1, 3, 10]))
        self.emit("local.set", counter)
        self.place(top)
        self.statements()
        self.emit("local.get", counter)
        self.emit("push", 1)
        self.integer("sub")
        self.emit("local.tee", counter)
        self.emit("jnz", top)

    def sweep(self):
        """A counted loop that ends at, or just past, the edge of a memory or of its counter's range."""
        rng, counter, top, end = self.rng, LOCALS + 2, Label(), Label()
        width = I32 if self.type == "i32" else I64
        step, turns = rng.choice([1, 1, 1, 2, 3, -1, -2]), rng.choice([12, 24, 24, 40])
        first = rng.choice([0, 0, 1, -10, width.largest - 20, I32.largest - 20, width.smallest + 20])
        last = width.wrap(first + step * turns)
        relation = rng.choice(
            [rng.choice(["lt", "le", "lt_u", "ne"]) if step > 0 else rng.choice(["gt", "ge", "ne"])] * 9
            + ["gt_u"]
        )

        def test():
            self.emit("local.get", counter)
            self.emit("push", last)
            mirrored = rng.random() < 0.3
            if mirrored:
                self.emit("swap")
            self.integer(relation.translate(str.maketrans("lg", "gl")) if mirrored else relation)

        def index(op):
            size = int(op.name.translate(str.maketrans("", "", "abcdefghijklmnopqrstuvwxyz._")) or 64) // 8
            scale = rng.choice([1, 1, 2]) if turns * abs(step) < 44 else 1
            slack = rng.choice([0] * 5 + [1, -1, -9, -9])
            upward = MEMORY_SIZE - size - (turns - 1) * step * scale + slack
            offset = upward if step > 0 else (1 - turns) * step * scale - slack
            self.emit("local.get", counter)
            self.emit("push", scale)
            self.integer("mul")
            self.emit("push", width.wrap(offset - first * scale))
            self.integer("add")

        self.emit("push", first)
        self.emit("local.set", counter)
        self.place(top)
        if at_top := rng.random() < 0.5:
            test()
            self.emit("jz", end)
        searches = rng.random() < 0.3
        for _ in range(rng.randint(1, 2)):
            shape, memory = rng.random(), rng.choice([FIXED, FIXED, GROWING, BOUND, BOUND_TOO])
            if shape < (0.1 if searches else 0.35):
                start = len(self.code)
                index(store := self.access(loads=False))
                address = slice(start, len(self.code))
                index(load := self.access(loads=True))
                self.emit(load.name, rng.choice([memory, BOUND]))
                self.emit(store.name, memory)
                if rng.random() < 0.3:  # to the same address again, with another width
                    self.code += self.code[address]
                    self.emit("local.get", counter)
                    self.emit(self.access(loads=False).name, memory)
                continue
            total = rng.randrange(LOCALS)
            if shape < 0.55:
                index(load := self.access(loads=True))
                self.emit(load.name, memory)
            elif shape < 0.8:
                dividends = [("local.get", (total + 1) % LOCALS), ("local.get", counter)]
                edges = [width.smallest, I32.largest, (1 << 24) - 1, (1 << 24) + 1]
                self.emit(*rng.choice([*dividends, *dividends, *(("push", edge) for edge in edges)]))
                self.emit("local.get", counter)
                self.integer(rng.choice(["div", "rem", "div_u", "rem_u", "rem_checked"]))
            else:
                self.expression(1)
            if searches:
                self.emit("push", rng.choice([0, 1, 5, 7, 100, 230]))
                self.integer(rng.choice(["eq", "eq", "eq", "gt"]))
                self.emit("jnz", end)
                continue
            self.emit("local.get", total)
            self.emit("f64.add") if not self.narrow and rng.random() < 0.2 else self.integer("add")
            self.emit("local.set", total)
        self.emit("local.get", counter)
        self.emit("push", step)
        self.integer(rng.choice(["add", "add", "add_checked"]))
        self.emit("local.set", counter)
        if not at_top:
            test()
        self.emit("jump" if at_top else "jnz", top)
        self.place(end)

    def call(self):
        rng = self.rng
        callee = rng.randrange(1, len(self.arities))
        style, moved = self.styles[callee], rng.randint(1, 3)
        for _ in range(self.arities[callee] + (moved if style != "call" else 0)):
            self.expression(1)
        if style == "call.frame":
            self.emit("push", moved)
            if rng.random() < 0.3:
                self.emit("local.get", LOCALS)
                self.integer("and")
        if style == "call" and rng.random() < 0.4:
            signatures = list(zip(self.arities, self.results, strict=True))
            alike = [n for n, signature in enumerate(signatures) if n and signature == signatures[callee]]
            self.emit("push", callee)
            self.emit("push", rng.choice(alike * 5 + [9]))
            self.condition()
            self.emit("select")
            self.emit("call.indirect", signatures[callee])
        else:
            self.emit(style, callee)
        for _ in range(self.results[callee] if style == "call" else rng.choice([1, moved, moved])):
            self.target()

    def uneven(self):
        self.rng.choice([self.expression, self.expression, self.target])()

    def frame(self):
        self.expression(0)
        self.expression(1)
        self.emit("frame.set", self.rng.choice([0, 0, 0, 1]))
        self.emit("frame.get", self.rng.choice([0, 0, 0, 1]))
        self.target()
        self.target()

    def output(self):
        op = self.rng.choice(
            ["print", "write", "f64.print", "f64.write", "write.byte", "write.text", "write.memory"]
        )
        if op == "write.memory":
            self.address()
            self.emit("push", 3)
        elif op != "write.text":
            self.expression()
        self.emit(op, {"write.text": 'é"\\{0}!<a>\n', "write.memory": FIXED}.get(op))

    def bulk(self):
        rng = self.rng
        op = rng.choice(
            ["memory.fill", "memory.copy", "memory.grow", "roots.any"] + ["roots"] * (not self.narrow)
        )
        if op in ("memory.fill", "memory.copy"):
            self.address()
            self.address()
        elif op == "roots":
            self.emit("push", 0)
        if op != "roots.any":
            self.emit("push", rng.choice([0, 1, 2, 9, 33]))
        self.emit(
            op,
            (rng.randrange(4), rng.randrange(4))
            if op == "memory.copy"
            else rng.choice([GROWING] * 5 + [FIXED, BOUND]),
        )
        if op.startswith("roots"):
            self.target()

    def host(self):
        roll = self.rng.random()
        if roll < 0.3:
            self.emit(
                self.rng.choice(
                    ["i32.read", "read.byte", "read.more"] + ["read", "f64.read"] * (not self.narrow)
                )
            )
        else:
            self.expression(1)
            self.emit("call.host", int(roll > 0.8 and not self.narrow))
            self.code += [("global.get", 2, 1), ("i32.xor", None, 1)] * (roll < 0.55)  # the host sets it
        self.target()

    def trap(self):
        self.emit("global.get", self.rng.randrange(GLOBALS))
        self.emit("local.get", LOCALS)
        self.integer("eq")
        self.emit("trap.if", "planned")
