"""Writing graphs as the text of one LLVM module. Values that nothing needs are left out."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from interp.state import REGISTERS
from jitvm.compiler.ssa import CASTS, EFFECTS, LIKELY, SCALAR, SELDOM, Block, Graph, Node

RUNTIME = """\
declare i64 @jitvm_begin(ptr, i64, i64) nounwind
declare preserve_mostcc i64 @jitvm_renew(ptr, i64) nounwind cold
declare preserve_mostcc void @jitvm_leave(ptr, i64, i64, i64, i64) nounwind
declare preserve_mostcc ptr @jitvm_record(ptr, i64, i64, i64, i64) nounwind
declare i1 @jitvm_host(ptr, i64, i64, i64, i64) nounwind
declare i1 @jitvm_write(ptr, ptr, i64) nounwind
declare i1 @jitvm_write_byte(ptr, i64) nounwind
declare i1 @jitvm_write_integer(ptr, i64, i64) nounwind
declare i1 @jitvm_write_float(ptr, double, i64) nounwind
"""
ROOT = "region"


def print_module(graphs: Iterable[Graph], texts: dict[bytes, str], debug: bool = False) -> str:
    """With `debug`, line information ties each instruction to a pc: its "line" is the pc plus 1."""
    metadata = _Metadata(debug)
    parts = [_Function(graph, metadata).text() for graph in graphs]
    for data, symbol in texts.items():
        escaped = "".join(
            chr(byte) if chr(byte).isalnum() and byte < 128 else f"\\{byte:02X}" for byte in data
        )
        parts.append(f'{symbol} = private constant [{len(data)} x i8] c"{escaped}"\n')
    body = re.sub(r"!<(\w+)>", lambda match: metadata.area(match[1]), "\n".join(parts))
    return f"{body}\n{RUNTIME}\n{metadata.text()}"


class _Metadata:
    def __init__(self, debug: bool) -> None:
        self.numbers: dict[str, str] = {}
        self.debug = debug
        self._scalar = ""
        if debug:
            self.file = self.add('!DIFile(filename: "pc", directory: "")')
            self.unit = self.add(
                f"distinct !DICompileUnit(language: DW_LANG_C, file: {self.file}, "
                "emissionKind: LineTablesOnly)"
            )
            self.version = self.add('!{i32 2, !"Debug Info Version", i32 3}')

    def add(self, text: str) -> str:
        return self.numbers.setdefault(text, f"!{len(self.numbers)}")

    def area(self, name: str) -> str:
        root = self.add('!{!"jitvm"}')
        kind = self.add(f'!{{!"{name}", {root}, i64 0}}')
        return self.add(f"!{{{kind}, {kind}, i64 0}}")

    def weights(self, counts: Iterable[int]) -> str:
        # Rounded to powers of two, so that similar runs give the same text and share a cached object.
        bits = [max(count, 1).bit_length() for count in counts]
        listed = ", ".join(f"i32 {1 << max(0, 20 + n - max(bits))}" for n in bits)
        return ", !prof " + self.add(f'!{{!"branch_weights", {listed}}}')

    def scalar_loop(self) -> str:
        if not self._scalar:
            option = self.add('!{!"llvm.loop.vectorize.enable", i1 false}')
            self._scalar = self.add(f"distinct !{{!{len(self.numbers)}, {option}}}")  # it must name itself
        return f", !llvm.loop {self._scalar}"

    def scope(self, name: str) -> str:
        return self.add(
            f'distinct !DISubprogram(name: "{name}", file: {self.file}, '
            f"type: !DISubroutineType(types: !{{}}), spFlags: DISPFlagDefinition, unit: {self.unit})"
        )

    def text(self) -> str:
        lines = [f"{number} = {text}" for text, number in self.numbers.items()]
        if self.debug:
            lines += [f"!llvm.dbg.cu = !{{{self.unit}}}", f"!llvm.module.flags = !{{{self.version}}}"]
        return "\n".join(lines) + "\n"


def _needless(node: Node) -> bool:
    if node.op != "restore":
        return False
    value, _, held = node.args
    return held is (value.args[0] if value.op == "sext" else value)


def _needed(graph: Graph) -> set[Node]:
    unseen = [
        node
        for block in graph.blocks
        for node in block.everything()
        if node is block.ending or (node.op in EFFECTS and not _needless(node))
    ]
    needed = set(unseen)
    while unseen:
        node = unseen.pop()
        for arg in node.args[:2] if node.op == "restore" else node.args:
            if arg not in needed:
                needed.add(arg)
                unseen.append(arg)
    return needed


class _Function:
    def __init__(self, graph: Graph, metadata: _Metadata) -> None:
        self.graph, self.metadata = graph, metadata
        self.needed = _needed(graph)
        self.names: dict[Node, str] = {}
        self.scope = metadata.scope(graph.name) if metadata.debug else ""
        self.labels = {block: f"{block.name}.{number}" for number, block in enumerate(graph.blocks)}
        # Each guard splits its block, so a block is left under another label than it is entered.
        self.last_labels: dict[Block, str] = {}
        self.ways_in: defaultdict[Block, list[str]] = defaultdict(list)
        self.after: dict[Node, str] = {}
        for block in graph.blocks:
            label = self.labels[block]
            for node in block.nodes:
                if node.op == "guard":
                    self.ways_in[node.data[0]].append(f"[{node.data[1]}, %{label}]")
                    self.after[node] = label = f"ok.{len(self.after)}"
            self.last_labels[block] = label

    def text(self) -> str:
        graph = self.graph
        linkage = "" if graph.name == ROOT else "internal fastcc "
        state = f"ptr align 8 dereferenceable({8 * REGISTERS}) %state"  # so that its loads may be hoisted
        parameters = ", ".join([state, *map(self.typed, graph.parameters[1:])])
        debug = f" !dbg {self.scope}" if self.scope else ""
        # Wider vectors leave longer remainders, and straddle more cache lines of an unaligned array.
        attributes = 'nounwind noinline "prefer-vector-width"="256"' + " optnone" * graph.seldom
        lines = [f"define {linkage}{graph.returns} @{graph.name}({parameters}) {attributes}{debug} {{"]
        for block in graph.blocks:
            lines.append(f"{self.labels[block]}:")
            for node in block.everything():
                if node in self.needed:
                    named = "" if node.type == "void" else f"{self.name(node)} = "
                    lines.append(f"  {named}{self.instruction(node, block)}{self.place(node)}")
                    if node.op == "guard":
                        lines.append(f"{self.after[node]}:")
        return "\n".join(lines) + "\n}\n"

    def place(self, node: Node) -> str:
        if not self.scope or node.op == "phi":
            return ""
        return ", !dbg " + self.metadata.add(f"!DILocation(line: {node.pc + 1}, scope: {self.scope})")

    def name(self, node: Node) -> str:
        if node.op == "const":
            return f"0x{node.data % (1 << 64):016X}" if node.type == "double" else str(node.data)
        if node.op == "named":
            return str(node.data)
        return self.names.get(node) or self.names.setdefault(node, f"%v{len(self.names)}")

    def typed(self, node: Node) -> str:
        return f"{node.type} {self.name(node)}"

    def instruction(self, node: Node, block: Block) -> str:
        op, args = node.op, node.args
        targets = (
            [f"label %{self.labels[target]}" for target in block.targets] if node is block.ending else []
        )
        match op:
            case "pure" | "read" | "do":
                return str(node.data.format(*map(self.name, args)))
            case "phi" if not args:  # an exit's number: each guard that leads here has its own
                return f"phi i64 {', '.join(self.ways_in[block])}"
            case "phi":
                inputs = zip(args, block.predecessors, strict=True)
                return f"phi {node.type} " + ", ".join(
                    f"[{self.name(a)}, %{self.last_labels[b]}]" for a, b in inputs
                )
            case "guard":
                ways = f"label %{self.after[node]}, label %{self.labels[node.data[0]]}"
                return f"br {self.typed(args[0])}, {ways}{self.metadata.weights(LIKELY)}"
            case "restore":
                return f"store {self.typed(args[0])}, {self.typed(args[1])}, align 8"
            case "select":
                seldom = (
                    self.metadata.weights(LIKELY[::-1]) if node.data == SELDOM else ""
                )  # may become a branch
                return "select " + ", ".join(map(self.typed, args)) + seldom
            case "jump":
                return f"br {targets[0]}" + (self.metadata.scalar_loop() if node.data == SCALAR else "")
            case "branch":
                return f"br {self.typed(args[0])}, {', '.join(targets)}{self.metadata.weights(node.data)}"
            case "switch":
                cases, counts = node.data
                table = " ".join(f"i64 {value}, {targets[index]}" for value, index in cases)
                return f"switch {self.typed(args[0])}, {targets[0]} [{table}]{self.metadata.weights(counts)}"
            case "return":
                return f"ret {self.typed(args[0])}" if args else "ret void"
            case "unreachable":
                return op
            case _ if op in CASTS:
                return f"{op} {self.typed(args[0])} to {node.type}"
            case _:
                return f"{op} {args[0].type} " + ", ".join(map(self.name, args))
