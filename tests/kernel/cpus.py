"""The CPUs whose code this machine can run."""

from sep.kernel.machine import target_cpu

HOST = target_cpu()
OTHER_CPUS = ["generic"] + ["x86-64-v3"] * ("+avx2" in HOST.features)
