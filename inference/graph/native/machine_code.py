"""Compile a tape, keep the code on disk, and call it."""

import ctypes
import re
import threading
from functools import cache, lru_cache
from hashlib import blake2b
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from pytensor import config

from kaburi.inference.graph import disk_cache
from kaburi.inference.graph.native.fence import is_allowed
from kaburi.inference.graph.native.instructions import types, with_definitions
from kaburi.inference.graph.native.loops import Loops
from kaburi.inference.graph.native.tape import Value, merged

OUTSIDE_SUPPORT = 4  # nutpie treats a positive code as a divergence and quotes it in sample_stats
_lock = threading.Lock()  # LLVM is not safe across threads
_INTRINSIC = re.compile(r"call (<\d+ x double>) (@llvm\.[\w.]+)\((.*)\)")

# The head holds where the table and the numbers are, the size of the work space, the rows that come in,
# where the results lie in the work space, and their rows. Each call has a work space of its own.
_MODULE = """
declare ptr @malloc(i64)
declare void @free(ptr)
attributes #0 = {{ noinline nounwind "min-legal-vector-width"="512" }}

define internal void @tape(ptr noalias %table, ptr noalias %numbers, ptr noalias %work) #0 {{
start:
{body}
ret void
}}

define internal void @copy(ptr %from, i64 %from_step, ptr %to, i64 %to_step, i64 %rows) #0 {{
start:
  br label %test
test:
  %row = phi i64 [0, %start], [%next, %move]
  %more = icmp slt i64 %row, %rows
  br i1 %more, label %move, label %done
move:
  %a = mul i64 %row, %from_step
  %b = mul i64 %row, %to_step
  %source = getelementptr double, ptr %from, i64 %a
  %target = getelementptr double, ptr %to, i64 %b
  %x = load {V}, ptr %source, align 8
  store {V} %x, ptr %target, align 8
  %next = add i64 %row, 1
  br label %test
done:
  ret void
}}

define i64 @run(ptr %head, ptr %in, ptr %out, i64 %n) #0 {{
start:
{opening}
  br label %block
block:
  %first = phi i64 [0, %ready], [%next, %block]
  %source = getelementptr double, ptr %in, i64 %first
  %target = getelementptr double, ptr %out, i64 %first
  call void @copy(ptr %source, i64 %n, ptr %work, i64 {draws}, i64 %rows_in)
  call void @tape(ptr %table, ptr %numbers, ptr %work)
  call void @copy(ptr %results, i64 {draws}, ptr %target, i64 %n, i64 %rows_out)
  %next = add i64 %first, {draws}
  %more = icmp slt i64 %next, %n
  br i1 %more, label %block, label %done
done:
  call void @free(ptr %memory)
  ret i64 0
}}

; For nutpie, where the results are a gradient, the density, and zero if all of them are finite.
define i64 @log_posterior(i64 %size, ptr %point, ptr %gradient, ptr %density, ptr %head) #0 {{
start:
{opening}
  call void @copy(ptr %point, i64 1, ptr %work, i64 1, i64 %size)
  call void @tape(ptr %table, ptr %numbers, ptr %work)
  call void @copy(ptr %results, i64 1, ptr %gradient, i64 1, i64 %size)
  %rest = getelementptr double, ptr %results, i64 %size
  %both = load <2 x double>, ptr %rest, align 8
  call void @free(ptr %memory)
  %value = extractelement <2 x double> %both, i32 0
  %check = extractelement <2 x double> %both, i32 1
  store double %value, ptr %density
  %outside = fcmp oeq double %value, 0xFFF0000000000000
  %finite = fcmp oeq double %check, 0.0
  %fault = select i1 %finite, i64 0, i64 3
  %code = select i1 %outside, i64 {outside}, i64 %fault
  ret i64 %code
}}
"""
_OPENING = """
  %all = load [6 x i64], ptr %head
  %table_at = extractvalue [6 x i64] %all, 0
  %numbers_at = extractvalue [6 x i64] %all, 1
  %bytes = extractvalue [6 x i64] %all, 2
  %rows_in = extractvalue [6 x i64] %all, 3
  %offset = extractvalue [6 x i64] %all, 4
  %rows_out = extractvalue [6 x i64] %all, 5
  %table = inttoptr i64 %table_at to ptr
  %numbers = inttoptr i64 %numbers_at to ptr
  %memory = call ptr @malloc(i64 %bytes)
  %none = icmp eq ptr %memory, null
  br i1 %none, label %refused, label %ready
refused:
  ret i64 -1
ready:
  %address = ptrtoint ptr %memory to i64
  %short = sub i64 0, %address
  %gap = and i64 %short, 63
  %work = getelementptr i8, ptr %memory, i64 %gap
  %results = getelementptr double, ptr %work, i64 %offset
"""
_COPY_POINT = """
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
define i32 @copy_point(i64 %size, i64 %expanded, ptr %point, ptr %out, ptr %head) {
  %bytes = mul i64 %size, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %out, ptr %point, i64 %bytes, i1 false)
  ret i32 0
}
"""
_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def draws_at_once() -> int:
    """Enough for four registers, which keeps the processor busy while each waits for its last result."""
    features = _processor()[1]
    return 32 if "+avx512f" in features else 16 if "+avx2" in features else 8


def _machine() -> Any:
    name, features = _processor()
    return llvm.Target.from_default_triple().create_target_machine(name, features, opt=1, jit=True)


def _folder() -> Path:
    return Path(config.base_compiledir) / "kaburi"


@lru_cache(maxsize=48)
def _loaded(text: str) -> Any:
    """The engine that holds the code of a module."""
    text = with_definitions(text)
    key = blake2b(f"{text}{_processor()}{llvm.llvm_version_info}".encode(), digest_size=16).hexdigest()
    if not (code := disk_cache.stored(path := _folder() / key)):
        used = {name: (kind, args.count("<")) for kind, name, args in _INTRINSIC.findall(text)}
        text += "".join(
            f"declare {kind} {name}({', '.join([kind] * n)})\n" for name, (kind, n) in used.items()
        )
        module = llvm.parse_assembly(text)
        module.verify()
        disk_cache.store(path, code := _machine().emit_object(module))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


@ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_size_t] * 5)
def _copy_in_python(size: int, expanded: int, point: int, out: int, head: int) -> int:
    ctypes.memmove(out, point, 8 * size)
    return 0


def point_copier() -> tuple[int, Any]:
    """The address of the function by which nutpie stores a point as it is, and what keeps it alive."""
    if not is_allowed():
        return ctypes.cast(_copy_in_python, ctypes.c_void_p).value or 0, _copy_in_python
    return _compiled_copier()


@cache
def _compiled_copier() -> tuple[int, Any]:
    with _lock:
        engine = _loaded(_COPY_POINT)
        return engine.get_function_address("copy_point"), engine


class MachineCode:
    """From the rows of ``point`` to those of ``output``, where a row holds so many ``draws``."""

    def __init__(self, point: Value, output: Value, draws: int) -> None:
        output = merged(output)
        width = draws_at_once()  # a single draw fills a vector with the elements of its arrays
        loops = Loops(point, output, width)
        parts = {"opening": _OPENING, "draws": draws, "outside": OUTSIDE_SUPPORT, "V": types(draws)["V"]}
        with _lock:
            self._engine = _loaded(_MODULE.format(body="\n".join(loops.lines), **parts))
            self._run = _RUN(self._engine.get_function_address("run"))
            self.log_posterior_address = self._engine.get_function_address("log_posterior")
        self.draws, self.rows_in, self.rows_out = draws, point.size // draws, output.size // draws
        self._arrays = loops.table(), np.concatenate([*loops.numbers, np.zeros(width)])
        sizes = 8 * loops.work_size + 64, self.rows_in, loops.offsets[output], self.rows_out
        self.head = np.array([*(x.ctypes.data for x in self._arrays), *sizes], dtype="int64")

    def __call__(self, *parts: np.ndarray) -> np.ndarray:
        """For arrays of shape (rows, n) that together have the point's rows."""
        n = parts[0].shape[1]
        padded = max(-(-n // self.draws), 1) * self.draws
        rows, results = np.empty((self.rows_in, padded)), np.empty((self.rows_out, padded))
        np.concatenate(parts, out=rows[:, :n])
        rows[:, n:] = 0
        if self._run(self.head.ctypes.data, rows.ctypes.data, results.ctypes.data, padded):
            raise MemoryError
        return results[:, :n]
