"""One batch of work on threads, on processes, and on a local Dask cluster if Dask is installed.

Threads run in parallel, since native code holds no GIL. For the others, a Program pickles.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec

import jitvm

WORKERS, TASKS = 2, 8


def build() -> jitvm.Program:
    b = jitvm.Builder()
    with b.function("count_primes", {"start": "i64", "stop": "i64"}, "i64", export=True) as (start, stop):
        count = b.variable("count", 0)
        with b.for_(start, stop) as n:
            divisor = b.variable("divisor", 2)
            with b.while_(lambda: b.all(divisor * divisor <= n, lambda: n % divisor != 0)):
                divisor += 1
            count += (n > 1) & (divisor * divisor > n)
        b.return_(count)
    return b.build()


def task(program: jitvm.Program, size: int, number: int) -> tuple[int, jitvm.Stats]:
    vm = jitvm.VM(program)  # a VM belongs to one thread at a time, and a new one is cheap
    return vm.call("count_primes", number * size, (number + 1) * size), vm.stats


@contextmanager
def dask_executor(workers: int) -> Iterator[Executor]:
    from distributed import Client, LocalCluster

    # The scheduler has a status server even with no dashboard. Give it any free port on loopback.
    local = {"host": "127.0.0.1", "dashboard_address": None}
    status = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, scheduler_kwargs=status, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor()


def main(limit: int = 2_000_000) -> None:
    work = partial(task, build(), limit // TASKS)
    executors = {"threads": ThreadPoolExecutor, "processes": ProcessPoolExecutor, "dask": dask_executor}
    for name, open_executor in executors.items():
        if name == "dask" and not find_spec("distributed"):
            print("dask: skipped; install jitvm[dask]")
            continue
        with open_executor(WORKERS) as executor:
            started = time.perf_counter()
            counts, stats = zip(*executor.map(work, range(TASKS)), strict=True)
            seconds = time.perf_counter() - started
        native = sum(s.native_instructions for s in stats) / sum(s.instructions for s in stats)
        print(f"{name}: {sum(counts):,} primes in {seconds:.2f} s, {native:.0%} native")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
