"""The trace and the debugger."""

import random
import signal
import subprocess

import pytest

import jitvm
from interp.state import FP, SP
from jitvm.api import open_vm
from jitvm.cli.debug_commands import COMMANDS
from jitvm.tools import history
from jitvm.tools.debugger import Debugger
from tests.command_line import COMMAND, ENDLESS, EXAMPLES, on_terminal, saved
from tests.command_line import jitvm as command

PRIME, FIBONACCI = EXAMPLES / "prime.asm", EXAMPLES / "fibonacci.asm"
SCRIPT = """\
func double(n) {
  var twice = n * 2;
  return twice;
}
var all = [];
for (var i = 1; i < 3; i++) {
  all = [double(i), "x${i / 4}"];
}
print all;
print all + 1;
"""


def debug(path, commands, *flags):
    """What each command answered, after the greeting."""
    _, stdout, stderr = command("debug", *flags, path, stdin="\n".join(commands.split("; ")) + "\n")
    assert stderr == ""
    return [answer.partition("\n")[2].strip() for answer in stdout.split("(jitvm) ")[1:]]


def traced(*arguments):
    return [
        " ".join(line.split())
        for line in command("run", "--trace", *arguments, stdin="2000000").stderr.splitlines()
    ]


def test_a_trace_has_place_text_stack_and_changes(tmp_path):
    path = saved(
        tmp_path,
        '.func main\n.local x\npush 2 ; two\nf64.push 0.5\nswap\nlocal.set x\nwrite.text "a;b"',
        "t.asm",
    )
    assert traced(path) == [
        "t.asm:3 push 2 [2]",
        "t.asm:4 f64.push 0.5 [2 0.5]",
        "t.asm:5 swap [0.5 2]",
        "t.asm:6 local.set x [0.5] x = 2",
        't.asm:7 write.text "a;b" [0.5]',
        "t.asm:7 ret [0.5]",
    ]
    assert command("run", "--trace", path).stdout == "a;b"


@pytest.mark.parametrize("path", sorted((EXAMPLES / "classic").iterdir()), ids=lambda path: path.name)
def test_a_trace_has_a_line_for_each_classic_instruction(path):
    lines = traced("--fuel", 50, path)
    assert "out of fuel" in lines[50] and all("[" in line for line in lines[:50])


def test_a_script_is_traced_by_line(tmp_path):
    lines = traced(saved(tmp_path, SCRIPT, "s.cies"))
    assert "s.cies:2 var twice = n * 2; twice = 4" in lines
    assert 's.cies:7 all = [double(i), "x${i / 4}"]; all = [4, "x0.5"]' in lines


def test_a_trace_ends_when_nobody_reads_it(tmp_path):
    arguments = [*COMMAND, "run", "--trace", saved(tmp_path, ENDLESS)]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        process.stderr.close()
        assert process.wait(60) == 141


def test_breakpoints_by_line_label_and_function():
    answers = debug(PRIME, "b is_prime; b composite; b 37; c; cl 1; c; p n divisor; bt; up; p found; b")
    assert answers[:3] == [f"Breakpoint {n} at prime.asm:{line}" for n, line in ((1, 43), (2, 65), (3, 38))]
    assert answers[5].startswith("Breakpoint 2\n> prime.asm:65 in is_prime")
    assert answers[6] == "n = 4\ndivisor = 2"
    assert [line.split()[-3] for line in answers[7].split("\n")] == ["main", "count_primes", "is_prime"]
    assert answers[9:] == ["found = 2", "\n".join(answers[1:3])]


def test_next_and_finish_keep_to_their_own_frame_in_a_recursion():
    answers = debug(FIBONACCI, "b 27; c 1; cl; s; s 3; s 4; p n; finish; stack 1; n 4; stack 2")
    assert answers[6] == "n = 19"
    assert "4181  <- top" in answers[8] and "4181" in answers[10] and "2584  <- top" in answers[10]


def test_watching_a_local_and_a_register():
    assert debug(PRIME, "s 4; watch found; c; c")[3].startswith("Watch 1 on found: 1 -> 2\n> prime.asm:32")
    answers = debug(EXAMPLES / "classic/regvm_squares.asm", "watch B; c; c")
    assert answers[2].startswith("Watch 1 on B: 1500 -> 1499\n> regvm_squares.asm:9")


def test_a_trap_stops_before_the_faulting_instruction(tmp_path):
    path = saved(tmp_path, "MOV A 1\nPRINT A\nJMP -1", "bad.asm")
    assert "> bad.asm:3" in debug(path, "c")[0]
    path = saved(tmp_path, ".func main\npush 7\npush 0\ndiv")
    first, again, back = debug(path, "c; s; back")
    assert first == again and first.startswith("Trap: division by zero\n> program.asm:4") and "[7 0]" in first
    assert "program.asm:3" in back
    assert command("debug", path, stdin="c").status == 1


def test_input_and_output_happen_once(tmp_path):
    path = saved(tmp_path, ".func main\nread\nprint\nread\nprint")
    answers = debug(path, "s 2; 11; restart; s; c; 22; back 2; c")
    assert answers[0].startswith("11\n") and "[11]" in answers[2]
    assert answers[3].startswith("22\nThe program finished") and answers[5].startswith("The program finished")
    assert debug(path, "c", "--input", saved(tmp_path, "1 2", "numbers"))[0].startswith("1\n2\n")


def test_host_functions_run_once():
    calls = []
    program = jitvm.assemble(".import ask() -> i64\n.func main\ncall.host ask\ncall.host ask\nsub\nprint")
    vm = jitvm.VM(program, {"ask": lambda: calls.append(1) or 10 ** len(calls)}, jit=False)
    debugger = Debugger(vm)
    debugger.start()
    for move in (debugger.step, debugger.restart, debugger.resume, debugger.restart, debugger.resume):
        move()
    assert (len(calls), vm.output) == (2, "-90\n")


@pytest.mark.parametrize("name", ["trees.asm", "classic/vm3_digit_sums.asm", "script"])
def test_going_back_gives_exactly_the_earlier_state(name, monkeypatch):
    monkeypatch.setattr(history, "CHECKPOINT_INSTRUCTIONS", 40)
    monkeypatch.setattr(history, "BYTES_AN_INSTRUCTION", 1 << 30)
    monkeypatch.setattr(history, "MAX_CHECKPOINTS", 6)
    program = jitvm.load(EXAMPLES / name) if "." in name else jitvm.assemble(SCRIPT, "script")
    debugger = Debugger(open_vm(program, jit=False))
    run, state = debugger.run, debugger.run.state

    def snapshot():
        memories = [hash(bytes(state.memory(index))) for index in range(len(state.memories))]
        cells = (
            state.stack[: state.cells[SP]],
            state.frames[: state.cells[FP]],
            state.cells[state.globals_at :],
        )
        return run.count, [part.tolist() for part in cells], memories

    debugger.start()
    past = [snapshot()]
    while len(past) < 200 and debugger.step().kind == "arrived":
        past.append(snapshot())
    for earlier in random.Random(1).sample(past, 10) + past[-1:]:
        run.go_to(earlier[0])
        assert snapshot() == earlier
    for earlier in reversed(past[:-1]):
        debugger.back()
        assert snapshot() == earlier
    assert debugger.back().kind == "start"


def test_a_script_is_debugged_by_line(tmp_path):
    answers = debug(
        saved(tmp_path, SCRIPT, "s.cies"), "b 7; c; s; s; p twice; finish; n; globals; cl; c; back"
    )
    assert answers[2].startswith("> s.cies:2 in double") and answers[4] == "twice = 2"
    assert "s.cies:7" in answers[5] and "s.cies:6" in answers[6]
    assert answers[7] == 'double = <fn double>\nall = [2, "x0.25"]'
    assert "Trap: " in answers[9] and "> s.cies:10" in answers[9] and "> s.cies:10" in answers[10]


def test_memory_is_shown_as_bytes_and_text(tmp_path):
    path = saved(tmp_path, '.memory m 20\n.string s = "hi\\x1b"\n.func main\nnop')
    assert debug(path, "x m 0 4")[0].split() == ["m,", "20", "bytes", "0", "68", "69", "1b", "00", "hi.."]


@pytest.mark.parametrize(
    "line",
    [
        "stpe",
        "b 999",
        "b nowhere",
        "b x.asm:1",
        "p zz",
        "watch",
        "s -1",
        "s x",
        "cl 4",
        "up",
        "down",
        "x",
        "l 999",
    ],
)
def test_a_bad_command_is_answered_and_the_session_goes_on(line):
    complaint, step = debug(PRIME, f"{line}; s")
    assert complaint.startswith("*** ") and "prime.asm:12" in step


def test_every_command_works_after_the_end_and_is_documented(tmp_path):
    path, manual = saved(tmp_path, ".func main\nnop"), (EXAMPLES.parent / "docs/tools.md").read_text()
    for name in (name for entry in COMMANDS for name in entry.names.split()):
        assert len(debug(path, f"c; {name}")) == 2 and f"`{name}" in manual


def test_limits_stop_in_the_debugger(tmp_path):
    path = saved(tmp_path, ".func main\na: jump a")
    assert debug(path, "c", "--fuel", 5)[0].startswith("Trap: out of fuel")
    assert debug(path, "c", "--timeout", 0.01)[0].startswith("Trap: timeout")


def test_ctrl_c_pauses_the_run(tmp_path):
    arguments = [*COMMAND, "debug", saved(tmp_path, ".func main\npush 77\nprint\na: jump a")]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdin.write("c\nback\n")
        process.stdin.close()
        assert "77\n" in process.stdout
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().count("> program.asm:4") == 2
    assert process.returncode == 0


def test_on_a_terminal_an_empty_line_repeats():
    seen = on_terminal("debug", PRIME, typed=b"s\n\nq\n")
    assert "prime.asm:20" in seen and "\x1b[36m" in seen


@pytest.mark.parametrize("encoding, end", [("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-8", "\r")])
def test_a_file_of_commands_is_read_however_it_was_saved(encoding, end):
    commands = end.join(["break is_prime", "continue", "p n", ""]).encode(encoding)
    done = subprocess.run([*COMMAND, "debug", PRIME], input=commands, capture_output=True, timeout=120)
    assert done.stdout.decode().endswith("(jitvm) p n\nn = 2\n")
