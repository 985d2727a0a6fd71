"""A fork or a signal handler may come at any moment, the first load and the first compile included."""

import signal
from functools import partial

import pytest

from interp.process import from_signal_handler, ignoring
from tests.guest import PRELUDE, ROOT, python

# Calls `during()` once, from inside the first import of a module.
IN_IMPORT = """
class Watcher:
    def find_spec(self, name, *_):
        if name == MODULE and self in sys.meta_path:
            sys.meta_path[sys.meta_path.index(self)] = Watcher.idle
            during()
    class idle:
        find_spec = lambda *_: None
sys.meta_path.insert(0, Watcher())
"""
COMPILE = "(vm := jitvm.VM(SUM, threshold=2)).call('f', 100) == 4950 and vm.stats.native_instructions > 0"
FORK_MEANWHILE = """
import warnings
warnings.simplefilter("ignore", DeprecationWarning)
inside = threading.Event()
def during():
    if not inside.is_set():
        inside.set()
        time.sleep(0.1)
thread = threading.Thread(target=work)
thread.start()
assert inside.wait(30)
if not (child := os.fork()):
    signal.alarm(30)
    os._exit(not work())
thread.join()
print(os.waitpid(child, 0)[1])
"""


@pytest.mark.parametrize(
    "module, work",
    [
        ("llvmlite.binding.ffi", COMPILE),
        ("ctypes", COMPILE),
        ("jitvm.frontends.script", "jitvm.assemble('print 1;', 'script')"),
        ("subprocess", "jitvm.Script('$> true', allow=['shell'])"),
    ],
    ids=["LLVM", "the compiler", "a front end", "a script's library"],
)
def test_a_fork_during_another_threads_first_import(module, work):
    script = f"MODULE = {module!r}\ndef work(): return {work}\n"
    assert python(PRELUDE + script + IN_IMPORT + FORK_MEANWHILE) == ("0\n", "")


def test_a_fork_while_another_thread_analyses_a_program():
    script = """
from interp.flow import Flow
analyse = Flow.__init__
Flow.__init__ = lambda *arguments: during() or analyse(*arguments)
def work(): return SUM.replace().flow
"""
    assert python(PRELUDE + script + FORK_MEANWHILE) == ("0\n", "")


@pytest.mark.parametrize("error", ["TimeoutError", "RuntimeError"])
@pytest.mark.parametrize("module", ["ctypes", "llvmlite.binding.ffi"])
def test_a_handlers_exception_gets_through_the_start_of_the_jit(module, error):
    script = f"""
MODULE = {module!r}
def alarm(*_):
    raise {error}("mine")
def during():
    os.kill(os.getpid(), signal.SIGALRM)
    time.sleep(0.01)
signal.signal(signal.SIGALRM, alarm)
try:
    jitvm.VM(SUM, threshold=2, timeout=60).call("f", 1 << 62)
except {error} as error:
    print(error, {COMPILE})
"""
    assert python(PRELUDE + IN_IMPORT + script) == ("mine True\n", "")


def test_a_handlers_exception_gets_through_a_wait_for_a_file(tmp_path):
    script = """
def alarm(*_):
    raise TimeoutError("mine")
os.mkfifo("pipe")
signal.signal(signal.SIGALRM, alarm)
reader = jitvm.Script('import "fs"; func read() { fs.read("pipe"); }', allow=["files"], jit=False)
for wait in (lambda: jitvm.load("pipe"), lambda: reader.call("read")):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        wait()
    except TimeoutError as error:
        print(error)
"""
    assert python(PRELUDE + script, cwd=tmp_path, env={"PYTHONPATH": str(ROOT)}) == ("mine\n" * 2, "")


def forgetful(number, frame):
    del number, frame
    raise TimeoutError


def once(*_):
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    raise TimeoutError


class Alarm:
    def __call__(self, number, frame):
        del frame
        raise TimeoutError


@pytest.mark.parametrize("handler", [forgetful, once, partial(forgetful), Alarm(), Alarm().__call__])
def test_a_handlers_exception_is_told_from_a_failure(handler):
    old = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(TimeoutError), ignoring(OSError):
            signal.raise_signal(signal.SIGUSR1)
        with pytest.raises(OSError) as failure:
            signal.pthread_sigmask(-1, [])
        assert not from_signal_handler(failure.value)
    finally:
        signal.signal(signal.SIGUSR1, old)
