"""Writes the LLVM IR of the driver named, with the entry `i64 march(Workspace*)`, to stdout."""

import gc
import importlib
import os
import re
import sys
from typing import Any


def spare_numba() -> None:
    """Nothing is run here, so numba need not optimise each function, nor make machine code.

    It would also copy each function into all of its callers. They are linked once, when read.
    """
    modules: dict[str, Any] = sys.modules
    modules["scipy"] = None  # numba would load its linear algebra
    from numba.core.codegen import JITCodeLibrary
    from numba.core.cpu import CPUContext

    def skip(*_: Any) -> object:
        return [].append  # numba wants a built-in function of its own for each that it compiles

    callees: dict[Any, None] = {}

    def note_callee(_: Any, callee: Any) -> None:
        callee._ensure_finalized()
        callees.setdefault(callee)

    def linked(code: Any) -> str:
        for callee in reversed(callees):
            code._final_module.link_in(callee._get_module_for_linking())
        return str(code._final_module)

    for owner, name, replacement in (
        (JITCodeLibrary, "add_linking_library", note_callee),
        (JITCodeLibrary, "get_llvm_str", linked),
        (JITCodeLibrary, "_verify_declare_only_symbols", skip),
        (JITCodeLibrary, "_optimize_functions", skip),
        (JITCodeLibrary, "_optimize_final_module", skip),
        (JITCodeLibrary, "_finalize_specific", skip),
        (JITCodeLibrary, "get_pointer_to_function", lambda code, _: code._ensure_finalized()),
        (CPUContext, "get_executable", skip),
    ):
        setattr(owner, name, replacement)


def driver_ir(module: str) -> str:
    import numba

    from sep.kernel.driver.native import Pointer, viewer

    gc.freeze()
    gc.set_threshold(50_000)
    march = importlib.import_module(f"sep.kernel.driver.{module}").march
    workspace_at = viewer(march.signatures[0][0])

    @numba.cfunc("int64(voidptr)", error_model="numpy", _nrt=False)  # type: ignore[call-arg]
    def entry(pointer: Pointer) -> int:
        return march(workspace_at(pointer))

    ir = re.sub(rf'@"?{re.escape(entry.native_name)}"?\(', "@march(", entry.inspect_llvm())
    if re.search(r"^declare .*@_ZN", ir, flags=re.MULTILINE):
        sys.exit("a function of the driver is missing from its code")
    # numba's wrapper reports exceptions through its runtime. The driver raises none.
    runtime = r"^declare (.*@(?:numba_|NRT_|_?Py)\w+\(.*\)).*$"
    ir = re.sub(runtime, r"define internal \1 { unreachable }", ir, flags=re.MULTILINE)
    # No array overlaps the workspace. Unless told so, LLVM reads its fields after every store.
    return re.sub(r"^(define .*, ptr )([^,]*%arg\.w\b)", r"\1noalias \2", ir, flags=re.MULTILINE)


if "--quick" in sys.argv:
    spare_numba()
sys.stdout.buffer.write(driver_ir(sys.argv[1]).encode())
sys.stdout.buffer.flush()
os._exit(0)  # tidying up would take half a second
