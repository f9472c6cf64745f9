"""Writes the LLVM IR of the driver named, with the entry `i64 march(Workspace*)`, to stdout."""

import importlib
import re
import sys

import numba

from sep.kernel.driver.native import Pointer, viewer

march = importlib.import_module(f"sep.kernel.driver.{sys.argv[1]}").march
workspace_at = viewer(march.signatures[0][0])


@numba.cfunc("int64(voidptr)", error_model="numpy", _nrt=False)  # type: ignore[call-arg]
def entry(pointer: Pointer) -> int:
    return march(workspace_at(pointer))


ir = re.sub(rf'@"?{re.escape(entry.native_name)}"?\(', "@march(", entry.inspect_llvm())
# numba's wrapper reports exceptions through its runtime. The driver raises none.
runtime = r"^declare (.*@(?:numba_|NRT_|_?Py)\w+\(.*\)).*$"
ir = re.sub(runtime, r"define internal \1 { unreachable }", ir, flags=re.MULTILINE)
# No array overlaps the workspace. Unless told so, LLVM reads its fields again after every store.
ir = re.sub(r"^(define .*, ptr )([^,]*%arg\.w\b)", r"\1noalias \2", ir, flags=re.MULTILINE)
sys.stdout.buffer.write(ir.encode())
