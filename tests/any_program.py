"""A Hypothesis strategy for programs that verify but need not make sense, for round trips."""

from hypothesis import strategies as st

from interp.instructions import CALLS, ELEMENTS, INTERNAL, JUMPS, OPS, TYPES, Operand
from interp.program import Array, Function, Import, Instruction, Memory, Place, Program, Source, Variable

cells = st.integers(-(1 << 63), (1 << 63) - 1) | st.sampled_from([0x7FF0_0000_0000_0001, 0x7FF8 << 48, -1])
types = st.sampled_from(TYPES)
names = st.sampled_from(["main", "f", "f@2", "L1", "at", "export", "max", "nan", "", "a\udc80"]) | st.text(
    max_size=4
)
texts = st.text(max_size=6) | st.sampled_from(['"; \\', "\u2212\xa0\n"])


def several(items, most, least=0):
    return st.lists(items, min_size=least, max_size=most).map(tuple)


@st.composite
def memories(draw):
    if draw(st.booleans()):
        return Memory(draw(names), external=True)
    data = draw(st.binary(max_size=70))
    size = len(data) + draw(st.integers(0, 9))
    return Memory(draw(names), size, size + draw(st.integers(0, 9)), data)


@st.composite
def any_program(draw):
    length, function_count = draw(st.integers(1, 12)), draw(st.integers(1, 3))
    label, memory = st.integers(0, length - 1), st.integers(0, 1)
    operands = {
        Operand.NONE: st.none(),
        Operand.INTEGER: cells,
        Operand.FLOAT: cells,
        Operand.SINGLE: st.integers(-(1 << 31), (1 << 31) - 1)
        | st.sampled_from([0x7F80_0001, 0x7FC0_0000, -1]),
        Operand.COUNTS: st.tuples(st.integers(0, 3), st.integers(0, 65535)),
        Operand.ACCESS: st.tuples(memory, st.integers(0, (1 << 32) - 1)),
        Operand.NUMBER: st.integers(0, 65535),
        Operand.TEXT: texts,
        Operand.LOCAL: st.integers(0, 1),
        Operand.GLOBAL: st.integers(0, 1),
        Operand.MEMORY: memory,
        Operand.MEMORIES: st.tuples(memory, memory),
        Operand.LABEL: label,
        Operand.LABELS: several(label, 3, 1),
        Operand.FUNCTION: st.integers(0, function_count - 1),
        Operand.IMPORT: st.just(0),
        Operand.SIGNATURE: st.tuples(st.integers(0, 3), st.integers(0, 3)),
    }
    code = []
    for _ in range(length - 1):
        kind = draw(st.sampled_from(Operand))
        op = draw(
            st.sampled_from([op.name for op in OPS.values() if op.operand is kind and op.group != INTERNAL])
        )
        cost = 1 if op in CALLS | JUMPS else draw(st.integers(0, 1))
        place = Place(draw(st.integers(0, 1)), draw(st.integers(0, 3)), draw(st.integers(0, 3)), draw(texts))
        code.append(Instruction(op, draw(operands[kind]), cost, place))
    code.append(Instruction("ret.all"))
    frames = several(st.builds(Variable, names, types, st.just(0)), 10, 2)
    function = st.builds(
        Function,
        names,
        st.just(0) | label,
        st.integers(0, 2),
        frames,
        several(types, 2),
        st.booleans(),
        st.just(()),
    )
    functions = draw(several(function, function_count, function_count))
    declared = draw(several(memories(), 2, 2))
    if declared[1].external:
        position = draw(st.integers(0, functions[0].arity))
        array = Array(draw(names), draw(st.sampled_from(list(ELEMENTS))), position, 1)
        functions = functions[0]._replace(arrays=(array,)), *functions[1:]
    variable = st.builds(Variable, names, st.sampled_from(["i64", "f64"]), cells)
    return Program(
        code,
        functions,
        main=draw(
            st.sampled_from([None, *(n for n, f in enumerate(functions) if not (f.arity or f.arrays))])
        ),
        globals=[
            *draw(several(variable, 3, 2)),
            Variable("narrow", "i32", -5),
            Variable("single", "f32", 1 << 30),
        ],
        memories=declared,
        imports=draw(several(st.builds(Import, names, several(types, 2), several(types, 2)), 2, 1)),
        sources=draw(several(st.builds(Source, names, texts), 2, 2)),
        labels=draw(st.dictionaries(names, label, max_size=3)),
        prompt=draw(texts),
    )


def essence(program):
    """What disassembly keeps: code, costs and declarations."""
    declared = (program.functions, program.globals, program.memories, program.imports)
    return [instruction[:3] for instruction in program.code], *declared, program.main, program.prompt
