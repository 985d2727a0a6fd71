"""A row filter over typed columns, called once for each small batch, as a database would."""

import random
import sys
from array import array

import jitvm

BATCH = 64
COLUMNS = {"price": "f32[]", "quantity": "u16[]", "customer": "u32[]"}


def build() -> jitvm.Program:
    """SELECT row WHERE min(price * quantity, 900) > least, for a tenth of the customers."""
    b = jitvm.Builder()
    shard = b.function("shard", {"customer": "u32[]", "row": "i64"}, "i32")
    with shard as (customer, row):
        b.return_(b.rem_u(b.rotl(customer[row].to("i32") * 0x9E3779B1, 13), 10))

    select = b.function("select", {"out": "i32[]", **COLUMNS, "least": "f64"}, "i64", export=True)
    with select as (out, price, quantity, customer, least):
        found = b.variable("found", 0)
        with b.for_(price.length) as row:
            value = b.min(price[row] * quantity[row], 900)
            with b.if_(b.all(value > least, lambda: shard(customer, row) == 0)):
                out[found] = row
                found += 1
        b.return_(found)
    return b.build()


def in_python(price: array, quantity: array, customer: array, least: float) -> list[int]:
    def shard(key: int) -> int:
        key = key * 0x9E3779B1 % 2**32
        return (key << 13 | key >> 19) % 2**32 % 10

    rows = enumerate(zip(price, quantity, customer, strict=True))
    return [row for row, (p, q, c) in rows if min(p * q, 900) > least and shard(c) == 0]


def main(batches: int = 5000) -> None:
    chance, vm = random.Random(1), jitvm.VM(build())
    vm.compile()  # so that the first batch is as quick as the last
    select, out, agreed = vm.function("select"), array("i", [0] * BATCH), 0
    for _ in range(batches):
        price = array("f", [chance.uniform(1, 100) for _ in range(BATCH)])
        quantity = array("H", chance.choices(range(20), k=BATCH))
        customer = array("I", chance.randbytes(4 * BATCH))
        found = select(out, price, quantity, customer, 250.0)
        agreed += out[:found].tolist() == in_python(price, quantity, customer, 250.0)
    print(f"{agreed:,} of {batches:,} batches agree with Python")
    print(f"{vm.stats.native_instructions:,} of {vm.stats.instructions:,} instructions ran natively")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
