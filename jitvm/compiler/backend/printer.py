"""Writing graphs as the text of one LLVM module. Values that nothing needs are left out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from zlib import crc32

from jitvm.compiler.ssa import nodes as n
from jitvm.compiler.ssa.graph import Block, Graph
from jitvm.compiler.ssa.nodes import LIKELY, Area, Const, Named, Node
from jitvm.compiler.ssa.types import F32, F64, I32, VOID, vector


def print_module(
    graphs: Sequence[Graph], state_cells: int, texts: Mapping[bytes, str] = {}, debug: bool = False
) -> str:
    """With `debug`, line information ties each instruction to a pc: its "line" is the pc plus 1."""
    module = _Module(state_cells, debug)
    parts = [_Function(graph, module).text() for graph in graphs]
    for data, symbol in texts.items():
        escaped = "".join(chr(b) if chr(b).isalnum() and b < 128 else f"\\{b:02X}" for b in data)
        parts.append(f'{symbol} = private constant [{len(data)} x i8] c"{escaped}"\n')
    defined = {*texts.values(), *(f"@{graph.name}" for graph in graphs)}
    parts += [text for symbol, text in module.declarations.items() if symbol not in defined]
    return "\n".join([*parts, module.metadata()])


class _Module:
    def __init__(self, state_cells: int, debug: bool) -> None:
        self.state_cells = state_cells
        self.debug = debug
        self.declarations: dict[str, str] = {}
        self._numbers: dict[str, str] = {}
        self._areas: dict[Area, str] = {}
        self._scalar = ""
        self.likely = self.weights(LIKELY)
        if debug:
            self.file = self.add('!DIFile(filename: "pc", directory: "")')
            self.unit = self.add(
                f"distinct !DICompileUnit(language: DW_LANG_C, file: {self.file}, "
                "emissionKind: LineTablesOnly)"
            )
            self.version = self.add('!{i32 2, !"Debug Info Version", i32 3}')

    def add(self, text: str) -> str:
        return self._numbers.setdefault(text, f"!{len(self._numbers)}")

    def area(self, area: Area) -> str:
        if area not in self._areas:
            root = self.add('!{!"jitvm"}')
            kind = self.add(f'!{{!"{area.name}{area.number or ""}", {root}, i64 0}}')
            self._areas[area] = ", !tbaa " + self.add(f"!{{{kind}, {kind}, i64 0}}")
        return self._areas[area]

    def weights(self, counts: Iterable[int]) -> str:
        # Powers of two, since few distinct ones are quicker to read, and are as good.
        bits = [max(count, 1).bit_length() for count in counts]
        most = max(bits)
        listed = ", ".join([f"i32 {1 << max(0, 20 + length - most)}" for length in bits])
        return ", !prof " + self.add(f'!{{!"branch_weights", {listed}}}')

    def scalar_loop(self) -> str:
        if not self._scalar:
            options = [
                self.add('!{!"llvm.loop.vectorize.enable", i1 false}'),
                self.add('!{!"llvm.loop.unroll.disable"}'),
            ]
            # It must name itself.
            self._scalar = self.add(f"distinct !{{!{len(self._numbers)}, {', '.join(options)}}}")
        return f", !llvm.loop {self._scalar}"

    def scope(self, name: str) -> str:
        return self.add(
            f'distinct !DISubprogram(name: "{name}", file: {self.file}, '
            f"type: !DISubroutineType(types: !{{}}), spFlags: DISPFlagDefinition, unit: {self.unit})"
        )

    def metadata(self) -> str:
        lines = [f"{number} = {text}" for text, number in self._numbers.items()]
        if self.debug:
            lines += [f"!llvm.dbg.cu = !{{{self.unit}}}", f"!llvm.module.flags = !{{{self.version}}}"]
        return "\n".join(lines) + "\n"


def _spelled(node: Const) -> str:
    if node.type is F64:
        return f"0x{node.value % (1 << 64):016X}"
    return f"bitcast (i32 {node.value} to float)" if node.type is F32 else str(node.value)


def _padding(graph: Graph) -> str:
    """Each module starts a page, so without this all functions would start in one set of each cache."""
    lines = crc32(graph.name.encode()) % 64 if graph.exported else 0
    return f" prefix [{64 * lines} x i8] zeroinitializer" if lines else ""


class _Function:
    def __init__(self, graph: Graph, module: _Module) -> None:
        self.graph, self.module = graph, module
        self.scope = module.scope(graph.name) if module.debug else ""
        self.labels = {block: f"{block.name}.{number}" for number, block in enumerate(graph.blocks)}
        self.names: dict[Node, str] = {}  # of all that is needed
        self.block = graph.blocks[0]
        self._name_needed()

    def _name_needed(self) -> None:
        names = self.names
        unseen = [node for block in self.graph.blocks for node in block.everything() if node.has_effect]
        unseen += self.graph.parameters
        while unseen:
            node = unseen.pop()
            if node in names:
                continue
            if isinstance(node, Const):
                names[node] = _spelled(node)
            elif isinstance(node, Named):
                names[node] = node.name
                if node.name.startswith("@"):
                    self.module.declarations.setdefault(node.name, f"{node.name} = external global i8")
            else:
                names[node] = f"%v{len(names)}"
                unseen += node.args

    def text(self) -> str:
        graph, names, scope = self.graph, self.names, self.scope
        # Knowing the size of the state, LLVM may hoist its loads.
        state = f"ptr align 8 dereferenceable({8 * self.module.state_cells}) %state"
        parameters = ", ".join([state, *map(self.typed, graph.parameters[1:])])
        head = f"define {'' if graph.exported else 'internal '}{graph.convention} {graph.returns.text}"
        # Wider vectors leave longer remainders, and straddle more cache lines of an unaligned array.
        attributes = 'nounwind noinline "prefer-vector-width"="256"' + _padding(graph)
        attributes += f" !dbg {scope}" if scope else ""
        lines = [f"{head} @{graph.name}({parameters}) {attributes} {{"]
        for block in graph.blocks:
            self.block = block
            lines.append(f"{self.labels[block]}:")
            for node in block.everything():
                if node in names:
                    text = _WRITERS[node.__class__](self, node)
                    if scope and not isinstance(node, n.Phi):
                        text += ", !dbg " + self.module.add(
                            f"!DILocation(line: {node.pc + 1}, scope: {scope})"
                        )
                    lines.append(f"  {text}" if node.type is VOID else f"  {names[node]} = {text}")
        return "\n".join(lines) + "\n}\n"

    def typed(self, node: Node) -> str:
        return f"{node.type.text} {self.names[node]}"

    def listed(self, nodes: list[Node]) -> str:
        return ", ".join(map(self.typed, nodes))

    def label(self, target: Block) -> str:
        return f"label %{self.labels[target]}"

    def binary(self, node: n.Binary) -> str:
        a, b = node.args
        return f"{node.op} {a.type.text} {self.names[a]}, {self.names[b]}"

    def compare(self, node: n.Compare) -> str:
        a, b = node.args
        return f"{node.predicate} {a.type.text} {self.names[a]}, {self.names[b]}"

    def cast(self, node: n.Cast) -> str:
        return f"{node.op} {self.typed(node.args[0])} to {node.type.text}"

    def phi(self, node: n.Phi) -> str:
        inputs = zip(node.args, self.block.predecessors, strict=True)
        return f"phi {node.type.text} " + ", ".join(
            [f"[{self.names[a]}, %{self.labels[b]}]" for a, b in inputs]
        )

    def select(self, node: n.Select) -> str:
        return f"select {self.listed(node.args)}" + (self.module.weights(LIKELY[::-1]) if node.seldom else "")

    def splat(self, node: n.Splat) -> str:
        wide = node.type.text
        mask = f"{vector(I32, node.lanes)} zeroinitializer"
        return f"shufflevector {self.typed(node.args[0])}, {wide} poison, {mask}"

    def element(self, node: n.Element) -> str:
        pointer, index = node.args
        return f"getelementptr {node.stride.text}, ptr {self.names[pointer]}, i64 {self.names[index]}"

    def load(self, node: n.Load) -> str:
        what = f"{node.type.text}, ptr {self.names[node.args[0]]}"
        if node.acquire:
            return f"load atomic {what} acquire, align {node.align}"
        invariant = ", !invariant.load !{}" if node.invariant else ""
        load = "load volatile" if node.pinned else "load"
        return f"{load} {what}, align {node.align}{self.module.area(node.area)}{invariant}"

    def store(self, node: n.Store) -> str:
        value, pointer = node.args
        area = self.module.area(node.area)
        return f"store {self.typed(value)}, ptr {self.names[pointer]}, align {node.align}{area}"

    def call(self, node: n.Call) -> str:
        function, *arguments = node.args
        name, returns = self.names[function], f"{node.convention} {node.type.text}"
        if name.startswith("@llvm."):  # LLVM declares these itself
            self.module.declarations[name] = ""
        elif name.startswith("@"):
            types = ", ".join([argument.type.text for argument in arguments])
            cold = " cold" if node.convention is n.Convention.COLD else ""
            self.module.declarations[name] = f"declare {returns} {name}({types}) nounwind{cold}"
        area = self.module.area(node.area) if node.area else ""
        return f"{'musttail ' if node.tail else ''}call {returns} {name}({self.listed(arguments)}){area}"

    def jump(self, node: n.Jump) -> str:
        return f"br {self.label(self.block.targets[0])}" + (self.module.scalar_loop() if node.scalar else "")

    def branch(self, node: n.Branch) -> str:
        yes, no = self.block.targets
        weights = self.module.likely if node.weights is LIKELY else self.module.weights(node.weights)
        return f"br i1 {self.names[node.args[0]]}, {self.label(yes)}, {self.label(no)}{weights}"

    def switch(self, node: n.Switch) -> str:
        number, targets = node.args[0], self.block.targets
        table = " ".join(f"{number.type.text} {value}, {self.label(targets[at])}" for value, at in node.cases)
        # LLVM 22.1 may abort if it drops cases of a weighted switch as out of range, so the range is hidden.
        hidden = f"%number.{self.labels[self.block]}"
        hide = (
            f'{hidden} = call {number.type.text} asm "", "=r,0"({self.typed(number)}) nounwind memory(none)'
        )
        weights = self.module.weights(node.weights)
        return f"{hide}\n  switch {number.type.text} {hidden}, {self.label(targets[0])} [{table}]{weights}"


# There is none for Convert or Guard, which the passes have replaced.
_WRITERS: dict[type[Node], Callable[[_Function, Any], str]] = {
    n.Binary: _Function.binary,
    n.Compare: _Function.compare,
    n.Cast: _Function.cast,
    n.Phi: _Function.phi,
    n.Select: _Function.select,
    n.Splat: _Function.splat,
    n.Element: _Function.element,
    n.Load: _Function.load,
    n.Store: _Function.store,
    n.Call: _Function.call,
    n.Jump: _Function.jump,
    n.Branch: _Function.branch,
    n.Switch: _Function.switch,
    n.Intrinsic: lambda f, node: f"call {node.type.text} @{node.name}({f.listed(node.args)})",
    n.Negate: lambda f, node: f"fneg {f.listed(node.args)}",
    n.Freeze: lambda f, node: f"freeze {f.listed(node.args)}",
    n.Extract: lambda f, node: f"extractvalue {f.listed(node.args)}, {node.index}",
    n.Insert: lambda f, node: f"insertvalue {f.listed(node.args)}, {node.index}",
    n.FirstLane: lambda f, node: f"insertelement {node.type.text} poison, {f.listed(node.args)}, i64 0",
    n.Allocate: lambda f, node: f"alloca i64, {f.listed(node.args)}",
    n.Return: lambda f, node: f"ret {f.listed(node.args)}",
    n.Unreachable: lambda f, node: "unreachable",
}
