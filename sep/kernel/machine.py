"""LLVM: from IR to object code for this CPU, and from object code to addresses."""

import functools
import math
import os
import re
import threading
from dataclasses import dataclass

import llvmlite
import llvmlite.binding as llvm

from sep.errors import InputError, listed

_ROW_COST = {4: 1.0, 8: 1.7}  # the time of a row of each width, on AVX-512
_lock = threading.RLock()  # LLVM's context is not safe across threads


@dataclass(frozen=True)
class Cpu:
    name: str
    features: str

    def width_for(self, tails: int) -> int:
        """The lanes in a vector: eight with AVX-512, unless too many of them would be empty."""
        if "+avx512f" not in self.features and self.name != "x86-64-v4":
            return 4
        return min((8, 4), key=lambda width: math.ceil(tails / width) * _ROW_COST[width])


def toolchain() -> tuple[str, str]:
    """What cached code depends on, besides its source and the CPU."""
    return llvm.get_process_triple(), llvmlite.__version__


def target_cpu() -> Cpu:
    """This CPU, or the LLVM name in `SEP_CPU`, such as "x86-64-v3" (AVX2) or "generic"."""
    name = os.environ.get("SEP_CPU")
    if name and (lacking := _lacking(name, _host())):
        raise InputError(
            f"SEP_CPU is {name}, which has instructions that this machine's {_host().name} lacks "
            f"({listed(lacking, 3)}); unset it, or name an older CPU, such as generic"
        )
    return Cpu(name, "") if name else _host()


@functools.cache
def _lacking(name: str, host: Cpu) -> list[str]:
    """The features of the named CPU that generated code may use, and that `host` does not have.

    LLVM lists no CPU's features, but inlines a function only into one that has all of its own.
    """
    absent = re.findall(r"(?:^|,)-((?:avx|fma|bmi|sse|ssse|xop|sve)[^,]*)", host.features)
    ir = "@cell = global i32 0\n" + "".join(
        f'define i32 @needs{i}() "target-cpu"="generic" '
        f'"target-features"="+{feature}" {{ %y = load volatile i32, ptr @cell ret i32 %y }}\n'
        f"define i32 @calls{i}() {{ %y = call i32 @needs{i}() ret i32 %y }}\n"
        for i, feature in enumerate(absent)
    )
    with _lock:
        machine = _target_machine(Cpu(name, ""))
        module = _parse(ir, machine)
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2))
        passes.getModulePassManager().run(module, passes)
        return [
            feature
            for i, feature in enumerate(absent)
            if f"@needs{i}(" not in str(module.get_function(f"calls{i}"))
        ]


@functools.cache
def _host() -> Cpu:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on some systems; the name implies them
        features = ""
    return Cpu(llvm.get_host_cpu_name(), features)


def _target_machine(cpu: Cpu) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # MCJIT's relocations: x86 needs static code, and PowerPC position-independent code.
    architecture = llvm.get_process_triple().split("-")[0]
    relocation = {"x86_64": "static", "powerpc64le": "pic"}.get(architecture, "default")
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu.name, cpu.features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _parse(ir: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(ir)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


def compile_ir(ir: str, cpu: Cpu) -> bytes:
    """For generated code, which has no loops and nothing left to share."""
    with _lock:
        machine = _target_machine(cpu)
        return bytes(machine.emit_object(_parse(ir, machine)))


def optimise_and_compile(ir: str, cpu: Cpu, entry: str) -> bytes:
    """For numba's code; only `entry` and what it calls are kept."""
    with _lock:
        machine = _target_machine(cpu)
        module = _parse(ir, machine)
        for value in (*module.functions, *module.global_variables):
            if (
                not value.is_declaration
                and value.name != entry
                and value.linkage.name != "appending"
            ):
                value.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_interleaving = True, False
        options.loop_unrolling = False  # the loops are short
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


class LoadedCode:
    """Object code in executable memory, for as long as this object lives."""

    def __init__(self, code: bytes, cpu: Cpu) -> None:
        with _lock:
            machine = _target_machine(cpu)
            self._engine = llvm.create_mcjit_compiler(_parse("", machine), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        with _lock:
            return int(self._engine.get_function_address(function))
