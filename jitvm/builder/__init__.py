"""Building programs from Python. `Builder` is the way in; the other names are for annotations.

builder.py       the program: declarations, input and output, `build`
control.py       locals, branches, loops, switches and labels
arithmetic.py    `min`, `sqrt`, unsigned operations and bit counts
declarations.py  functions, memories and heaps
arrays.py        array parameters, and the copies of the functions that take them
values.py        values, variables and their operators
body.py          records one function's operations, and checks each as it is made
layout.py        turns that record into stack code
"""

from jitvm.builder.arrays import Array
from jitvm.builder.builder import Builder
from jitvm.builder.declarations import Function, Heap, Memory
from jitvm.builder.layout import Label
from jitvm.builder.values import Operand, Value, Variable

__all__ = ["Array", "Builder", "Function", "Heap", "Label", "Memory", "Operand", "Value", "Variable"]
