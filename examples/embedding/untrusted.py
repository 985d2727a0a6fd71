"""Programs from strangers, run under limits. Each bad one ends in an error of its own."""

import jitvm

LIMITS = jitvm.Limits(memory=1 << 20, stack=10_000, call_depth=1000, output=10_000)
SUBMISSIONS = {
    "honest": ".func main\n push 6\n push 7\n mul\n print",
    "spinner": ".func main\n again: jump again",
    "hoarder": ".memory m 0 max 1 << 40\n.func main\n again: push 512\n memory.grow\n jump again",
    "pusher": ".func main\n again: push 1\n jump again",
    "recurser": ".func main\n call main",
    "shouter": '.func main\n again: write.text "spam"\n jump again',
    "snooper": ".memory m 8\n.func main\n push -8\n load\n print",
    "escaper": ".import system(i64) -> i32\n.func main\n push 0\n call system",
    "typist": ".func main\n pish 1",
}


def judge(name: str, text: str) -> str:
    try:
        program = jitvm.assemble(text, name=name)
        # Fuel stops a program at the same place on every run. The timeout is for slow instructions.
        result = jitvm.run(program, fuel=10_000_000, timeout=30, limits=LIMITS, cache=False)
    except jitvm.Error as error:
        return f"{type(error).__name__}: {str(error).splitlines()[0]}"
    return f"printed {result.output!r}"


if __name__ == "__main__":
    for name, text in SUBMISSIONS.items():
        print(f"{name:<10}{judge(name, text)}")
