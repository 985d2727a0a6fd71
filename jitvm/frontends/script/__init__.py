"""The script language (.cies), compiled to the core through the public Builder.

scanner.py                 bytes to tokens
expressions.py, parser.py  tokens to a tree, with names resolved
allocator.py, compiler.py  the tree to register bytecode (bytecode.py, disassembly.py)
modules.py                 the same for every file that is imported
lowering/                  register bytecode to Builder calls
runtime/                   the heap, the collector, strings, lists, maps and classes, also as Builder calls
cells.py                   how values and objects look in memory

What needs the operating system is in `jitvm.host.library`, the host of these programs.
"""

from __future__ import annotations

from interp.program import Program
from jitvm.frontends.script.lowering import lower
from jitvm.frontends.script.modules import find_modules
from jitvm.frontends.script.scanner import decode


def load(data: bytes, name: str, *, embedded: bool = False, read_outside: bool = True) -> Program:
    """Compile a script and the files it imports. Raises LoadError.

    An `embedded` one exports what `jitvm.Script` needs to call its functions. Without `read_outside`,
    files outside the script's folder are not even opened.
    """
    return lower(find_modules(decode(data, name), name, read_outside), embedded)


def listing(program: Program) -> str:
    """The register bytecode of each file in a script's Program, with its constants and lines."""
    from jitvm.frontends.script.disassembly import list_file

    return "\n".join(list_file(source.text, source.name) for source in program.sources)
