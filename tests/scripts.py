"""Running a script's text, for the tests of the script language."""

import jitvm
from jitvm.api import open_vm

TIERS = {
    "interpreted": {"jit": False},
    "compiled": {"threshold": 2},
    "checked": {"threshold": 2, "check": True},
}


def start(text, name="test.cies", eager=False, **options):
    program = jitvm.assemble(text, "script", name=str(name))
    program.replace()  # which verifies it
    vm = open_vm(program, **{"jit": False, "cache": False, **options})
    if eager and "$eager" in [variable.name for variable in vm.program.globals]:
        vm.set_global("$eager", 1)
    return vm


def printed(text, **options):
    """The lines that it prints, joined by "|"."""
    return "|".join(start(text, **options).run().output.splitlines())
