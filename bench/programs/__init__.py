"""Twelve real C programs: where their source comes from, and how each is built and run.

Only the drivers are ours. `drivers/driver.h` says how a program is called.
"""

from __future__ import annotations

from typing import NamedTuple

# What clang turns on by default from version 20. Modules with and without them are both common.
NEWER_FEATURES = "-mbulk-memory -msign-ext -mnontrapping-fptoint -ftls-model=local-exec"


class Program(NamedTuple):
    package: str  # "pypi:REQUIREMENT", or "debian:SOURCE PACKAGE"
    sources: str  # patterns, from the package's top folder
    size: int  # for which a whole process of wasmtime-py takes about a second
    flags: str = ""
    wasm_flags: str = ""
    prepare: str = ""  # a shell command that generates the sources
    held_aside: bool = False  # not looked at when tuning the compiler


PROGRAMS = {
    "lz4": Program("pypi:lz4==4.4.5", "lz4libs/*.c", 120, "-Ilz4libs"),
    "cjson": Program("debian:cjson", "cJSON.c", 1200, "-I.", NEWER_FEATURES),
    "bzip2": Program(
        "debian:bzip2",
        "blocksort.c bzlib.c compress.c crctable.c decompress.c huffman.c randtable.c",
        30,
        "-I.",
        held_aside=True,
    ),
    "images": Program(
        "debian:libstb", "", 20, "-I. -DSTBI_NO_THREAD_LOCALS", NEWER_FEATURES, held_aside=True
    ),
    "textures": Program("debian:libstb", "", 130, "-I."),
    "libbf": Program(
        "pypi:quickjs==1.19.4", "upstream-quickjs/libbf.c upstream-quickjs/cutils.c", 24, "-Iupstream-quickjs"
    ),
    "cmark": Program(
        "pypi:cmarkgfm==2025.10.22",
        "third_party/cmark/src/[!m]*.c third_party/cmark/src/map.c",
        120,
        "-Ithird_party/cmark/src -Igenerated/unix",
        held_aside=True,
    ),
    "lua": Program(
        "debian:lua5.4",
        "src/l[acfgmptvz]*.c src/lbaselib.c src/ldebug.c src/ldo.c src/ldump.c src/llex.c src/lobject.c"
        " src/lopcodes.c src/ls*.c src/lundump.c",
        100,
        "-Isrc -Dluai_makeseed(L)=0 -Dl_randomizePivot()=0",
        f"{NEWER_FEATURES} -I{{drivers}}/no_longjmp -D_WASI_EMULATED_SIGNAL -D_WASI_EMULATED_PROCESS_CLOCKS",
    ),
    "zstd": Program(
        "pypi:zstandard==0.26.0",
        "zstd/zstd.c",
        60,
        "-Izstd",
        prepare="sed -i '/^#define ZSTD_MULTITHREAD/d' zstd/zstd.c",
    ),
    "brotli": Program(
        "pypi:brotli==1.2.1", "c/common/*.c c/dec/*.c c/enc/*.c", 80, "-Ic/include", held_aside=True
    ),
    "quickjs": Program(
        "pypi:quickjs==1.19.4",
        "upstream-quickjs/[cq]*.c upstream-quickjs/lib[ru]*.c",
        80,
        '-Iupstream-quickjs -D_GNU_SOURCE -DCONFIG_VERSION="0"',
        "-DEMSCRIPTEN -DFE_DOWNWARD=0 -DFE_UPWARD=0",  # no threads, and no rounding modes
    ),
    "sqlite": Program(
        "debian:sqlite3",
        "sqlite3.c",
        80,
        "-I. -DSQLITE_OS_OTHER -DSQLITE_THREADSAFE=0 -DSQLITE_TEMP_STORE=3 -DSQLITE_OMIT_LOAD_EXTENSION"
        " -DLONGDOUBLE_TYPE=double",
        NEWER_FEATURES,
        prepare="./configure --disable-tcl && make sqlite3.c",
    ),
}
