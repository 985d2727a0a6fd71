"""The script language (.cies), compiled to the core through the Builder. pipeline.py runs the stages:

scanner.py                 bytes to tokens
expressions.py, parser.py  tokens to a tree, with names resolved
allocator.py, compiler.py  the tree to register bytecode (bytecode.py, disassembly.py)
modules.py, files.py       the same for every file that is imported
plan.py                    what the text shows about classes and methods
inference/                 which values can reach each place
lowering/                  register bytecode to Builder calls
runtime/                   the heap, the collector, strings, lists and maps, also as Builder calls

cells.py says how values and objects look in memory, and members.py what is built in. What needs the
operating system is in `jitvm.host.library`, the host of these programs.
"""

from __future__ import annotations

import marshal
import os

from interp.program import Program, digest_of
from jitvm.frontends.script.files import Files
from jitvm.frontends.script.packed import ScriptProgram, unpack


def load(
    data: bytes, name: str, *, embedded: bool = False, read_outside: bool = True, cache: bool = False
) -> Program:
    """Compile a script and the files it imports. Raises LoadError.

    An `embedded` one exports what `jitvm.Script` needs to call its functions. Without `read_outside`,
    files outside the script's folder are not even opened. With `cache`, a script in a file is compiled
    again only when it, or something that it imports, has changed.
    """
    files = Files(name, read_outside)
    if not cache or files.script is None:
        return _compile(data, name, files, embedded, cache)[0]
    from jitvm.storage import cache as store

    where = os.path.abspath(os.curdir) if not os.path.isabs(name) else ""
    key = store.key(f"script {(name, where, embedded, read_outside, digest_of(data))!r}")
    if entry := store.fetch(key):
        found, packed, digest, prelude = marshal.loads(entry)
        if all(Files(name, read_outside).read(path) == finding for path, finding in found.items()):
            return ScriptProgram(unpack(packed), digest, prelude)
    program, packed = _compile(data, name, files, embedded, cache)
    store.store(key, marshal.dumps((files.found, packed, program.digest, program.prelude)))
    return program


def _compile(
    data: bytes, name: str, files: Files, embedded: bool, cache: bool
) -> tuple[ScriptProgram, bytes]:
    from jitvm.frontends.script.pipeline import compile_script  # a script in the cache needs none of it

    return compile_script(data, name, files, embedded, cache)


def listing(program: Program) -> str:
    """The register bytecode of each file in a script's Program, with its constants and lines."""
    from jitvm.frontends.script.disassembly import list_file

    return "\n".join(list_file(source.text, source.name) for source in program.sources)
