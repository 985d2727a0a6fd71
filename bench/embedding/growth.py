"""`python -m bench.embedding.growth ENGINE COUNT` prints the bytes that so many dropped programs leave."""

import gc
import mmap
import sys
from pathlib import Path

from bench.embedding.engines import ENGINES

WARM_UP = 5
TURNS = 1500  # enough for jitvm to compile the loop


def resident_after(engine: str, seeds: range) -> int:
    for seed in seeds:
        instance = ENGINES[engine](seed)()
        instance["spin"](TURNS)
        assert engine != "jitvm" or instance.vm.stats.native_instructions
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE


if __name__ == "__main__":
    engine, count = sys.argv[1], int(sys.argv[2])
    before = resident_after(engine, range(WARM_UP))
    print(resident_after(engine, range(WARM_UP, WARM_UP + count)) - before)
