"""Fields of records, as compiled C reads them, behind a pointer that walks out of its memory.

That is hard on merged bounds checks: one check stands for accesses on other paths, and for sums that wrap.
"""

SIZE = 1200
TEMPLATE = """\
.memory heap {size} {growth}
.func peek(p) -> i64|local.get p|load32.at 12|local.get p|load8_u.at 40|add
.func main|.local p, q, i, sum
top:|local.get i|push {step}|i32.mul|push {start}|i32.add|local.set p|local.get sum|push 255|and|local.set q
{body}|local.get i|push 1|add|local.tee i|push 150|lt|jnz top|local.get sum"""
LOADS = ["load8_u", "load16", "load32", "load", "f64.load"]
STORES = ["store8", "store16", "store32", "store"]


def generate(rng):
    step = rng.choice([1, 3, 4, 8, -1, -3, -4, -8])
    edge = SIZE - rng.randint(0, 80) if step > 0 else rng.randint(-20, 20)
    growth = rng.choice([f"max {2 * SIZE}"] * 3 + [""])
    labels = (f"label{number}" for number in range(1000))
    body = _statements(rng, labels, depth=2)
    start = edge - step * rng.randint(30, 120)
    return TEMPLATE.format(size=SIZE, growth=growth, step=step, start=start, body=body).replace("|", "\n")


def _statements(rng, labels, depth):
    parts = []
    for _ in range(rng.randint(1, 4)):
        roll = rng.random()
        if roll < 0.3 and depth:
            other, end = next(labels), next(labels)
            first, second = (_statements(rng, labels, depth - 1) for _ in range(2))
            test = rng.choice(["push 1|and", "push 6|and", f"push {rng.randint(20, 120)}|lt"])
            parts.append(f"local.get i|{test}|jz {other}|{first}|jump {end}|{other}:|{second}|{end}:")
        elif roll < 0.36:
            parts.append(f"{_pointer(rng)}|call peek|local.get sum|add|local.set sum")
        elif roll < 0.39:
            parts.append(f"memory.room heap|push 0|gt|push {rng.randint(1, 5)}|mul|memory.grow heap")
        else:
            parts.append(_access(rng))
    return "|".join(parts)


def _pointer(rng):
    base = rng.choice(["local.get p"] * 5 + ["local.get q"])
    return base + rng.choice(["", f"|push {rng.randint(-24, 40)}|i32.{rng.choice(['add', 'sub'])}"])


def _access(rng):
    pointer, offset = _pointer(rng), rng.choice([0, 0, 1, 4, 8, 16, 28, 60])
    if rng.random() < 0.4:
        return f"{pointer}|local.get sum|local.get i|add|{rng.choice(STORES)}.at {offset}"
    load = rng.choice(LOADS)
    as_float = {"load32": "|f32.push 1.5|f32.mul", "load": "|f64.push 1.5|f64.mul"}.get(load, "")
    return f"{pointer}|{load}.at {offset}{rng.choice(['', as_float])}|local.get sum|add|local.set sum"
