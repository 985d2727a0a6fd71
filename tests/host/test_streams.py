"""Whatever kind of file the host gives, every byte arrives or there is an error."""

import codecs
import io
import os
import subprocess
import sys
import threading
import time

import pytest

import jitvm
from jitvm.host import streams
from tests.guest import PATIENCE, ROOT, code, loop
from tests.guest import tier as tier

LINE = "é" + "x" * 997 + "\n"
WRITER = loop(f'write.text "{LINE[:-1]}\\n"') + code(".func main | push 200 | call f | drop")
ADD = code(".func main | read | read | add | print")


class Narrow(io.RawIOBase):
    def __init__(self):
        self.received = bytearray()

    def write(self, data):
        self.received += data[:4999]
        return min(4999, len(data))


class OnlyBytes:
    """Like asyncio's StreamWriter: no base class or mode says what it takes."""

    def __init__(self):
        self.received = bytearray()

    def write(self, data):
        self.received += data


@pytest.mark.parametrize("kind", [Narrow, OnlyBytes])
def test_a_binary_stream_gets_everything(tier, kind):
    tier.vm(WRITER, output=(stream := kind())).run()
    assert stream.received.decode() == LINE * 200


def test_codecs_readers_and_writers_carry_text(tmp_path):
    with open(tmp_path / "out", "wb") as file:
        jitvm.run(jitvm.assemble(WRITER), output=codecs.getwriter("utf-16")(file), jit=False)
    assert (tmp_path / "out").read_text("utf-16") == LINE * 200
    reader = codecs.getreader("utf-16")(io.BytesIO("3\n4".encode("utf-16")))
    assert jitvm.run(jitvm.assemble(ADD), input=reader).output == "7\n"


@pytest.mark.parametrize("buffering", [0, -1])
def test_a_full_pipe_that_does_not_block_is_waited_for(buffering):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    received = []
    with open(reading, "rb") as far_end:
        reader = threading.Timer(0.05, lambda: received.append(far_end.read()))
        reader.start()
        with open(writing, "wb", buffering) as pipe:
            jitvm.run(jitvm.assemble(WRITER), output=pipe, jit=False)
        reader.join()
    assert received == [LINE.encode() * 200]


def test_a_pipe_that_nobody_empties_is_an_error(monkeypatch):
    monkeypatch.setattr(streams, "PATIENCE", 0.01)
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with open(reading), open(writing, "wb", 0) as pipe, pytest.raises(BlockingIOError, match="takes no more"):
        jitvm.run(jitvm.assemble(WRITER), output=pipe, jit=False)


@pytest.mark.parametrize("mode, buffering", [("rb", 0), ("rb", -1), ("r", -1)])
def test_an_empty_pipe_that_does_not_block_has_not_ended(mode, buffering):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    os.write(writing, b"30 1")
    threading.Timer(0.05, lambda: (os.write(writing, b"2"), os.close(writing))).start()
    with open(reading, mode, buffering) as pipe:
        assert jitvm.run(jitvm.assemble(ADD), input=pipe).output == "42\n"


def test_the_command_waits_for_a_stdout_that_does_not_block(tmp_path):
    (tmp_path / "writer.asm").write_text(WRITER, "utf-8")
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    command = [sys.executable, "-m", "jitvm", "run", tmp_path / "writer.asm"]
    with subprocess.Popen(command, cwd=ROOT, stdout=writing) as process, open(reading, "rb", 0) as pipe:
        os.close(writing)
        first = pipe.read(1)
        time.sleep(0.05)
        assert first + pipe.readall() == LINE.encode() * 200
        assert process.wait(PATIENCE) == 0


class Asynchronous:
    async def write(self, data):
        pass

    async def readline(self):
        pass


@pytest.mark.parametrize(
    "options", [{"output": Asynchronous()}, {"output": Asynchronous().write}, {"input": Asynchronous()}]
)
def test_a_stream_that_must_be_awaited_is_refused(options):
    with pytest.raises(TypeError, match="cannot await"):
        jitvm.run(jitvm.assemble(ADD), **{"input": "1 2", **options})
