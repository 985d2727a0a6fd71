"""The debugger's commands, and what they show."""

from __future__ import annotations

import re
import sys
from bisect import bisect_left
from collections.abc import Callable
from difflib import get_close_matches
from itertools import groupby, islice
from typing import NamedTuple

from interp.errors import printable
from jitvm.cli import status
from jitvm.cli.screen import Paint, SharedOutput
from jitvm.tools.debugger import ARRIVED, Breakpoint, CommandError, Debugger, Event, Slot
from jitvm.tools.outline import plural, shorten
from jitvm.tools.variables import Frame

LINES_AROUND = 5
SHOWN_CELLS = 8
LISTED_CELLS = 32
LISTED_FRAMES = 40
BYTES_A_ROW = 16


class Command(NamedTuple):
    names: str  # the first is the name of its method, after `do_`
    arguments: str
    meaning: str


COMMANDS = (
    Command("step s", "[N]", "run one instruction, or one line of a script"),
    Command("next n", "[N]", "the same, but run a call to its end"),
    Command("finish return r", "", "run until this function returns"),
    Command("continue c cont", "", "run until something stops the program"),
    Command("back rs", "[N]", "step back"),
    Command("restart run", "", "go back to the start"),
    Command("break b", "[PLACE [if TEST]]", "stop at a line, label or function; alone, list"),
    Command("watch display", "NAME", "stop when a variable changes"),
    Command("clear cl delete", "[N]", "remove a breakpoint or watch; alone, all"),
    Command("print p pp", "NAME ...", "show variables"),
    Command("locals args a", "", "show this frame's variables"),
    Command("globals", "", "show the global variables"),
    Command("stack", "[N]", "show the operand stack, top first"),
    Command("memory x", "[NAME] [AT [N]]", "show N bytes of a memory"),
    Command("backtrace where w bt", "", "show the active calls"),
    Command("up u", "[N]", "look at the caller"),
    Command("down d", "[N]", "look at the callee"),
    Command("list l", "[LINE]", "show the source"),
    Command("help h ?", "[COMMAND]", "show this list, or more about one command"),
    Command("quit q exit", "", "leave"),
)
# What `help COMMAND` adds.
DETAILS = {
    "step": "It goes into calls. `step 10` takes ten steps.",
    "next": "A breakpoint or a watch inside the call still stops it.",
    "finish": "After `up`, it waits for the frame that you are looking at.",
    "continue": "That is a breakpoint, a watch, a trap, a limit or the end.",
    "back": "It works from a trap or the end too. Input is replayed, and output is not written twice.",
    "restart": "Breakpoints and watches stay.",
    "break": """PLACE is LINE, FILE:LINE, a label or a function. With `if`, it stops only where TEST holds:
  break 12 if n == 97
  break again if i % 100 == 0 and top < 0
TEST may have variables, numbers, == != < <= > >=, + - * % &, and, or, not and brackets.
`top` is the top of the stack. In a script, TEST may also have "strings", true, false and null.""",
    "watch": "A local is watched in every call of its function.",
    "clear": "`break` lists them, with their numbers.",
    "print": "A name is looked for among the locals of the frame, then among the globals.",
    "locals": "`up` and `down` choose the frame.",
    "globals": "A classic machine's registers and numbered cells are globals.",
    "stack": f"It shows the top N cells, or {LISTED_CELLS}.",
    "memory": "AT is the first address, as in `memory heap 0x40 32`. Without NAME, it is the first memory.",
    "backtrace": "The innermost is last, and > marks the frame that you are looking at.",
    "up": "`print`, `locals`, `next` and `finish` then apply to that frame.",
    "down": "It undoes `up`.",
    "list": "It shows the lines around LINE, or around the current one. B marks a breakpoint.",
    "help": "A command may be given by any of its names.",
    "quit": "The end of the input does the same.",
}
_BY_NAME = {name: command.names.split()[0] for command in COMMANDS for name in command.names.split()}


class Session:
    def __init__(self, debugger: Debugger, output: SharedOutput) -> None:
        self.debugger = debugger
        self.outline = debugger.outline
        self.status = status.DONE  # as `run` would end, had the program stopped where it last did
        self._output = output
        self._paint = Paint(sys.stdout)

    def say(self, line: str) -> None:
        self._output.send(f"{self._output.line_break()}{line}\n")

    def obey(self, line: str) -> bool:
        """Returns whether the session goes on."""
        word, *arguments = line.split() or ["help"]
        if _BY_NAME.get(word) == "step" and arguments[:1] == ["back"]:
            word, *arguments = arguments
        if _BY_NAME.get(word) == "quit":
            return False
        try:
            getattr(self, f"do_{_command_named(word)}")(arguments)
        except CommandError as error:
            self.say(self._paint(f"*** {printable(str(error))}", "red"))
        return True

    def report(self, event: Event) -> None:
        debugger, paint = self.debugger, self._paint
        self.status = status.TRAPPED if event.trap else status.DONE
        if debugger.run.finished:
            self.status = debugger.run.machine.exit_status
            ending = f", with status {self.status}" if self.status else ""
            if results := debugger.run.results:
                ending = f", returning {', '.join(map(repr, results))}"
            self.say(
                paint(
                    f"The program finished after {plural(debugger.run.count, 'instruction')}{ending}.",
                    "green",
                )
            )
            return
        if event.trap:
            self.say(paint(f"Trap: {printable(event.trap.message)}", "red"))
        elif event.kind == "breakpoint":
            problem = f": its condition has no value: {printable(event.problem)}" * bool(event.problem)
            self.say(paint(f"Breakpoint {event.number}{problem}", "yellow"))
        elif event.kind == "watch":
            self.say(paint(f"{self._describe(event.number)}: {' -> '.join(event.change)}", "yellow"))
        elif event.kind == "start":
            self.say(paint("At the start of the run.", "yellow"))
        if next(debugger.variables.frames(), None):
            self._show_position()

    def _show_position(self) -> None:
        frame, paint = self.debugger.frame(), self._paint
        self.say(f"> {self._whereabouts(frame)}")
        line = f"-> {paint(self.outline.text(frame.pc), 'bold')}"
        if not self.outline.by_line and not self.debugger.level:
            below, cells = self.debugger.variables.stack(SHOWN_CELLS)
            gap = " " * max(2, 24 - len(self.outline.text(frame.pc)))
            line += gap + paint(f"stack [{' '.join(['...'] * bool(below) + cells)}]", "cyan")
        self.say(line)

    def _whereabouts(self, frame: Frame) -> str:
        name = printable(self.debugger.program.functions[frame.function].name)
        return f"{self.outline.place(frame.pc)} in {name}"

    def _describe(self, number: int) -> str:
        point = self.debugger.points[number]
        if isinstance(point, Breakpoint):
            condition = f" if {printable(point.condition.text)}" if point.condition else ""
            return f"Breakpoint {number} at {self.outline.place(min(point.pcs))}{condition}"
        return f"Watch {number} on {printable(point.slot.variable.name)}"

    # Moving.

    def _repeat(self, move: Callable[[], Event], arguments: list[str]) -> None:
        for _ in range(_number(arguments, 1, least=1)):
            if (event := move()) != ARRIVED:
                break
        self.report(event)

    def do_step(self, arguments: list[str]) -> None:
        self._repeat(self.debugger.step, arguments)

    def do_next(self, arguments: list[str]) -> None:
        self._repeat(self.debugger.next, arguments)

    def do_back(self, arguments: list[str]) -> None:
        self._repeat(self.debugger.back, arguments)

    def do_finish(self, arguments: list[str]) -> None:
        self.report(self.debugger.finish())

    def do_continue(self, arguments: list[str]) -> None:
        self.report(self.debugger.resume())

    def do_restart(self, arguments: list[str]) -> None:
        self.report(self.debugger.restart())

    # Stopping.

    def do_break(self, arguments: list[str]) -> None:
        if arguments[:1] == ["if"] and arguments[1:]:
            raise CommandError("name a place before if, as in: break 12 if n == 97")
        place, *condition = re.split(r" if\b ?", " ".join(arguments), maxsplit=1)
        numbers = [self.debugger.add_breakpoint(place, *condition)] if place else self.debugger.points
        self.say("\n".join(map(self._describe, numbers)) or "No breakpoints or watches.")

    def do_watch(self, arguments: list[str]) -> None:
        if not arguments:
            raise CommandError("watch needs the name of a variable")
        for name in arguments:
            number = self.debugger.add_watch(name)
            self.say(f"{self._describe(number)}, now {self.debugger.value(self.debugger.find(name))}")

    def do_clear(self, arguments: list[str]) -> None:
        points = self.debugger.points
        for number in [_number([word], 0) for word in arguments] or list(points):
            if number not in points:
                raise CommandError(f"no breakpoint or watch {number}; break lists them")
            self.say(f"Removed: {self._describe(number)}")
            del points[number]

    # Looking.

    def _show_variables(self, slots: list[Slot], otherwise: str) -> None:
        for slot in slots:
            note = self._paint("  (not in use here)", "dim") * self.debugger.is_stale(slot)
            self.say(f"{printable(slot.variable.name)} = {self.debugger.value(slot)}{note}")
        if otherwise and not slots:
            self.say(otherwise)

    def _show_arrays(self, names: list[str] | None = None) -> list[str]:
        """Returns those of the names, or of all arrays, that it showed."""
        debugger = self.debugger
        frame = None if debugger.run.finished else next(debugger.variables.frames(), None)
        arrays = debugger.variables.arrays(debugger.frame()) if frame else {}
        shown = [name for name in arrays if names is None or name in names]
        for name in shown:
            self.say(f"{printable(name)} = {arrays[name]}")
        return shown

    def do_print(self, arguments: list[str]) -> None:
        names = " ".join(arguments).replace(",", " ").split()
        shown = self._show_arrays(names)
        slots = [self.debugger.find(name) for name in names if name not in shown]
        self._show_variables(slots, "" if shown else "Name a variable, as in: print n")

    def do_locals(self, arguments: list[str]) -> None:
        self._show_variables(
            self.debugger.locals(), "" if self._show_arrays() else "This frame has no locals."
        )

    def do_globals(self, arguments: list[str]) -> None:
        self._show_variables(self.debugger.globals(), "The program has no globals.")

    def do_stack(self, arguments: list[str]) -> None:
        if self.outline.by_line:
            raise CommandError("a script keeps its values in variables; try locals or backtrace")
        below, cells = self.debugger.variables.stack(_number(arguments, LISTED_CELLS, least=1))
        for height, cell in reversed(list(enumerate(cells, below))):
            note = self._paint("  <- top", "dim") * (height == below + len(cells) - 1)
            self.say(f"{self._paint(f'{height:>5}', 'dim')}  {cell}{note}")
        if below or not cells:
            self.say(f"  ... and {below:,} more" if below else "The stack is empty.")

    def do_memory(self, arguments: list[str]) -> None:
        names = [memory.name for memory in self.debugger.program.memories]
        if not names:
            raise CommandError("the program has no memory; try globals")
        name = arguments.pop(0) if arguments and arguments[0][0] not in "-0123456789" else names[0]
        if name not in names:
            raise CommandError(f"no memory {name!r}; there are: {', '.join(names)}")
        memory = self.debugger.run.state.memory(names.index(name))
        start = _number(arguments, 0)
        end = min(len(memory), start + _number(arguments[1:], 4 * BYTES_A_ROW, least=1))
        if start >= end:
            raise CommandError(f"memory {name} has only {plural(len(memory), 'byte')}")
        self.say(self._paint(f"{printable(name)}, {plural(len(memory), 'byte')}", "dim"))
        for at in range(start, end, BYTES_A_ROW):
            row = bytes(memory[at : min(end, at + BYTES_A_ROW)])
            text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)
            self.say(f"{self._paint(f'{at:>8}', 'dim')}  {row.hex(' '):<{3 * BYTES_A_ROW}} {text}")

    def do_backtrace(self, arguments: list[str]) -> None:
        """Outermost first, as pdb has it, with the frames of a recursion folded."""
        chosen = self.debugger.frame()
        runs = groupby(self.debugger.variables.frames(), lambda frame: (frame.pc, frame == chosen))
        lines = []
        for (_, is_chosen), run in islice(runs, LISTED_FRAMES):
            frame, repeats = next(run), 1 + sum(1 for _ in run)
            text = self._paint(self.outline.text(frame.pc), "dim")
            times = f" ({repeats:,} times)" * (repeats > 1)
            lines.append(f"{'>' if is_chosen else ' '} {self._whereabouts(frame)}{times}  {text}")
        self.say("\n".join(["  ..."] * bool(next(runs, None)) + lines[::-1]))

    def do_up(self, arguments: list[str]) -> None:
        self.debugger.select(_number(arguments, 1, least=1))
        self._show_position()

    def do_down(self, arguments: list[str]) -> None:
        self.debugger.select(-_number(arguments, 1, least=1))
        self._show_position()

    def do_list(self, arguments: list[str]) -> None:
        outline, paint = self.outline, self._paint
        source, here = (0, 0) if self.debugger.run.finished else outline.line(self.debugger.frame().pc)
        lines, middle = outline.source_lines(source), _number(arguments, here)
        points = self.debugger.points.values()
        breaks = {outline.line(pc) for point in points if isinstance(point, Breakpoint) for pc in point.pcs}
        numbers = list(lines)
        row = bisect_left(numbers, middle) + max(0, middle - max(lines, default=0) - 1) if middle else -1
        numbers = numbers[max(0, row - LINES_AROUND) : row + LINES_AROUND + 1]
        if not numbers:
            raise CommandError(f"the source has {plural(len(lines), 'line')}")
        for number in numbers:
            mark, text = (
                paint("B", "red") if (source, number) in breaks else " ",
                shorten(lines[number], 200),
            )
            text = paint(f"-> {text}", "bold") if number == here else f"   {text}"
            self.say(f"{paint(outline.program.spell_line(number).rjust(4), 'dim')} {mark}{text}".rstrip())

    def do_help(self, arguments: list[str]) -> None:
        topic = _command_named(arguments[0]) if arguments else None
        for names, wanted, meaning in COMMANDS:
            name, *others = names.split()
            if topic in (None, name):
                also = self._paint(f" ({', '.join(others)})", "dim") * bool(others)
                self.say(f"{self._paint(name, 'bold')} {wanted:<{22 - len(name)}} {meaning}{also}")
        keys = "On a terminal, Enter repeats the last command and Ctrl-C pauses the run."
        self.say(DETAILS[topic] if topic else keys)


def _command_named(word: str) -> str:
    if word not in _BY_NAME:
        close = get_close_matches(word, _BY_NAME, 1)
        advice = f"did you mean {close[0]}?" if close else "help lists them"
        raise CommandError(f"no command {word!r}; {advice}")
    return _BY_NAME[word]


def _number(arguments: list[str], default: int, least: int = 0) -> int:
    if not arguments:
        return default
    try:
        value = int(arguments[0], 16 if arguments[0].lower().startswith("0x") else 10)
    except ValueError:
        value = least - 1
    if value < least:
        raise CommandError(f"expected a number from {least} up, not {arguments[0]!r}")
    return value
