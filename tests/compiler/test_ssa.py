"""The graph stays whole when a pass replaces its nodes."""

from jitvm.compiler.passes import trivial_phis
from jitvm.compiler.ssa.cursor import Cursor
from jitvm.compiler.ssa.graph import Graph
from jitvm.compiler.ssa.nodes import Named
from jitvm.compiler.ssa.types import F64, I1, I64, PTR


def test_a_float_outlives_the_phi_that_said_whether_it_is_raw():
    state, choice, computed = Named("%state", PTR), Named("%choice", I1), Named("%computed", I1)
    one, other = Named("%one", F64), Named("%other", F64)
    graph = Graph("joined", [state, choice, computed, one, other], I64)
    cursor = Cursor(graph, graph.blocks[0])
    arms, join = cursor.fork(choice, "left right"), cursor.new_block("join")
    for arm in arms:
        Cursor(graph, arm).jump(join)
    value = join.phi(F64, [one, other])
    value.raw = flag = join.phi(I1, [computed, computed])

    trivial_phis.run(graph)
    Cursor(graph, join).convert(value, I64)

    used = [arg for node in join.nodes for arg in node.args]
    assert join.phis == [value]
    assert computed in used
    assert flag not in used
