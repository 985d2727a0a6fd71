"""Seeded campaigns: `python -m tests.fuzz.campaign KIND FIRST_SEED COUNT`. A seed fixes its case."""

import argparse
import faulthandler
import gc
import random
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jitvm
from tests.fuzz import accesses, classic, compare, core, readers, records

KINDS = ["core", "small", "accesses", "records", "classic", "script", "readers", "wasm"]
BATCH = 250


def case(kind, seed, optimised_share=1.0):
    rng = random.Random(seed)
    if kind == "core":
        return core.generate(rng), compare.Settings.choose(rng, 3000, optimised_share)
    if kind == "small":
        settings = compare.Settings.choose(rng, 1500, optimised_share)
        return core.generate(rng, small=True), settings._replace(threshold=rng.choice([3, 4, 9]), warm=True)
    if kind == "accesses":
        return jitvm.assemble(accesses.generate(rng)), compare.Settings(threshold=9, fuel=20_000)
    if kind == "records":
        settings = compare.Settings.choose(rng, 3000, optimised_share)
        return jitvm.assemble(records.generate(rng)), settings._replace(fuel=20_000, limits=jitvm.Limits())
    if kind == "classic":
        dialect = rng.choice(readers.CLASSIC)
        program = jitvm.assemble(classic.generate(rng, dialect), dialect)
        return program, compare.Settings.choose(rng, 3000, optimised_share)
    from tests.fuzz import script

    program = jitvm.assemble(script.generate(rng), "script")
    return program, compare.Settings.choose(rng, 200_000, optimised_share)._replace(
        threshold=rng.choice([3, 10, 40])
    )


def attempt(kind, seed, optimised_share=1.0):
    """Raises on a fault. Returns what to count the case as."""
    if kind == "readers":
        return "loaded" if readers.load(*readers.generate(random.Random(seed))) else "refused"
    if kind == "wasm":
        from tests.fuzz import wasm

        return wasm.attempt(random.Random(seed))
    program, settings = case(kind, seed, optimised_share)
    stats = compare.compare(program, settings)
    if not stats.compiled_instructions:
        return "threaded" if stats.native_instructions else "only interpreted"
    return f"compiled, {settings.mode}"


def report(kind, seed, optimised_share):
    print(f"{kind} {seed} failed:\n{traceback.format_exc(limit=-3)}", flush=True)
    if kind == "readers":
        print(repr(readers.generate(random.Random(seed)))[:2000], flush=True)
    if kind in ("readers", "wasm"):
        return
    program, settings = case(kind, seed, optimised_share)
    if len(program.code) < 2000:
        kept = enumerate(compare.shrink(program, settings).code)
        print(
            settings, *(f"{pc:4} {i.op} {i.operand}" for pc, i in kept if i.op != "nop"), sep="\n", flush=True
        )


def run_batch(job):
    kind, seeds, optimised_share = job
    faulthandler.enable()
    gc.set_threshold(50_000)
    outcomes = Counter()
    for seed in seeds:
        try:
            outcomes[attempt(kind, seed, optimised_share)] += 1
        except Exception:
            outcomes["FAILED"] += 1
            report(kind, seed, optimised_share)
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument(
        "--optimised", type=float, default=0.2, help="the share that goes through the optimiser"
    )
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    seeds, size = range(args.first, args.first + args.count), BATCH * (40 if args.kind == "readers" else 1)
    jobs = [(args.kind, seeds[start : start + size], args.optimised) for start in range(0, len(seeds), size)]
    totals = Counter()
    # A crash in native code breaks the pool, which ends the campaign with an error.
    with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool:
        for job, outcomes in zip(jobs, pool.map(run_batch, jobs), strict=True):
            totals += outcomes
            print(f"{args.kind} up to seed {job[1][-1]}: {dict(sorted(totals.items()))}", flush=True)
    return 1 if totals["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main())
