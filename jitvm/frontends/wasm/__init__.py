"""WebAssembly 2.0 without SIMD. docs/webassembly.md says how a module meets its host.

binary     numbers, names, types and limits      opcodes    the table of instructions
sections   all of a module but its code          validator  its code, with `stacks`
layout     where the machine keeps it all        lowering   its code as core instructions
support    routines that lowered code calls      listing    its code as text
module     the Program                           text       the text format, through a library
"""
