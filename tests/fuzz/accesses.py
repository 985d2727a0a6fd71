"""Loops whose loads and stores overlap, within a turn and between turns: hard on LLVM's vectoriser."""

STEPS = [0, 1, 2, 3, 4, 8, 16, -1, -2, -4, -8, -16]
TEMPLATE = """\
.memory often 4200|.memory seldom 4200|.memory table 128|.memory log 1024
.func main|.local i, sum, step|push {step}|local.set step|push 0|push {entry}|push 50|memory.fill table
top:|{body}|local.get i|push 1|add|local.tee i|push 120|lt|jnz top|local.get sum"""


def generate(rng):
    addresses = [_address(rng) for _ in range(rng.choice([1, 1, 2]))]
    body = []
    for number in range(rng.randint(2, 4)):
        access = _access(rng, rng.choice(addresses))
        if rng.random() < 0.25:
            access = f"local.get i|push {rng.randint(1, 3)}|and|jz skip{number}|{access}|skip{number}:"
        body.append(access)
    if rng.random() < 0.5:  # makes vectorising look worthwhile
        body.append("local.get i|push 8|mul|local.get sum|store log")
    text = TEMPLATE.format(step=rng.choice([1, 1, 2, 8, -1]), entry=rng.choice([1, 7]), body="|".join(body))
    return text.replace("|", "\n")


def _address(rng):
    roll = rng.random()
    if roll < 0.15:
        return f"local.get i|load8_u table|push {rng.choice([1, 4, 8])}|mul"
    step = "local.get step" if roll < 0.3 else f"push {rng.choice(STEPS)}"
    return f"local.get i|{step}|mul|push 2048|add"


def _access(rng, address):
    address += f"|push {32 + rng.choice([0, 0, 0, 1, -1, 4, 8, -8, 32])}|add"
    target = f"{rng.choice(['8', '16', '32', '', ''])} {rng.choice(['often'] * 3 + ['seldom'])}"
    other = f"local.get {rng.choice(['i', 'i', 'sum'])}"
    if rng.random() < 0.65:
        return f"{address}|{other}|push {rng.getrandbits(60)}|mul|store{target}"
    return f"{address}|load{target}|{other}|add|local.set sum"
