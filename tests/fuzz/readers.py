"""Mutated input for every reader. Whatever it is given, loading ends in a Program or a LoadError."""

import random
import zlib
from functools import cache
from pathlib import Path

import jitvm
from jitvm.frontends import bytecode
from tests.fuzz import classic

EXAMPLES = Path(__file__).parents[2] / "examples"
CLASSIC = ["vm3", "vm4", "regvm", "lab4", "hybrid", "lovem"]
PIECES = [
    *(
        b"\0",
        b"\xff",
        b"\xff\xfe",
        b"\xef\xbb\xbf",
        b"\xc2\xa0",
        b"\xe2\x88\x92",
        b"\xd9\xa3",
        b"\xc2\xb2",
        b"\r",
    ),
    *(
        b'"',
        b"'",
        b"\\",
        b"${",
        b"#{",
        b"/*",
        b"```",
        b"0x",
        b"1e999",
        b"9" * 30,
        b"9" * 5000,
        b"-",
        b"_",
        b"@",
    ),
    *(b"(", b")", b"[", b"]", b"{", b"}", b",", b":", b";", b".", b"=", b"\n", b" ", b"(" * 300, b"[" * 300),
]
LONGEST = 700


@cache
def samples():
    """Pairs of a dialect and the bytes of a small, valid file in it."""
    found = [("jitvm", path.read_bytes()) for path in sorted(EXAMPLES.glob("*.asm"))]
    found += [("script", path.read_bytes()) for path in sorted(EXAMPLES.glob("script/*.cies"))]
    found += [("script", b'var a = [1, {"k": 2}]; func f(x) { return "${x}"; } for (var i : a) print f(i);')]
    for dialect in CLASSIC:
        generated = (classic.generate(random.Random(seed), dialect) for seed in range(40))
        as_bytes = (source.encode() if isinstance(source, str) else source for source in generated)
        found += [(dialect, source) for source in sorted(as_bytes, key=len)[:3]]
    small = [(dialect, data) for dialect, data in found if dialect != "script" and len(data) < LONGEST]
    module = (Path(__file__).parents[1] / "wasm" / "tour.wat").read_bytes()
    binary = jitvm.assemble(module).binary
    small += [("wasm", binary)] * 3
    found += [("wasm", module), *[("wasm", binary)] * 6]
    return found + [
        ("bytecode", bytecode.write(jitvm.assemble(data, dialect))) for dialect, data in small[::3]
    ]


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, length = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 2, 8, 40])
        elsewhere = rng.randrange(len(data) + 1)
        data[at : at + length] = rng.choice(
            [b"", rng.randbytes(length), rng.choice(PIECES), data[elsewhere : elsewhere + rng.randrange(40)]]
        )
    return bytes(data)


def mutate_module(rng, data):
    """Mostly keep the length, or the sizes of the sections would be all that is tried."""
    if rng.random() < 0.2:
        return mutate(rng, data)
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at = rng.randrange(8, len(data))
        data[at] = rng.choice([rng.randrange(256), rng.randrange(12), rng.choice(data), data[at] ^ 1])
    return bytes(data)


def generate(rng):
    """A dialect to name, or None, and the bytes to load."""
    dialect, data = rng.choice(samples())
    if dialect == "bytecode":
        # Damage behind a good checksum too, or the checksum would be all that is tried.
        body = mutate(rng, data[bytecode.HEADER.size :])
        sealed = bytecode.HEADER.pack(bytecode.MAGIC, bytecode.VERSION, zlib.crc32(body), len(body)) + body
        return None, sealed if rng.random() < 0.8 else mutate(rng, data)
    if data.startswith(b"\0asm"):
        return dialect, mutate_module(rng, data)
    if len(data) > LONGEST and rng.random() < 0.95:
        lines = data.splitlines(keepends=True)
        first = rng.randrange(len(lines))
        data = b".func main\n" * (dialect == "jitvm") + b"".join(lines[first : first + 12])
    return rng.choice([dialect, dialect, None, rng.choice(CLASSIC)]), mutate(rng, data)


def load(dialect, data):
    """Returns whether it loaded."""
    try:
        program = jitvm.assemble(data, dialect)
    except jitvm.LoadError as error:
        assert str(error).startswith("<text>"), f"the error names no place: {error}"
        return False
    program.expanded()  # what is lowered on demand must verify too
    return True
