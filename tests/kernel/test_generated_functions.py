"""Generated code against NumPy, also where the answer is NaN or infinite."""

import ctypes
import math

import numpy as np
import pytest

from sep.algebra.expression import FUNCTIONS, Evaluator, apply, constant, switch
from sep.kernel.emit import emit
from sep.kernel.lowering import lower
from sep.kernel.machine import Cpu, LoadedCode, compile_ir
from sep.kernel.program import SPARE_SLOTS, Product, Program, packed, row
from tests.kernel.cpus import HOST, OTHER_CPUS

WIDTH = 8
EDGES = [0, 1, -1, -2.5, math.inf, math.nan, 5e-324, 1e-310, 1e308, 709.7, 709.8, -745, -746, 1e5]
X = row(0)
pytestmark = pytest.mark.parametrize(
    "cpu", [HOST, *(Cpu(name, "") for name in OTHER_CPUS)], ids=lambda cpu: cpu.name
)


def generated(outputs, inputs, cpu):
    program = Program({row(1 + i): value for i, value in enumerate(lower(outputs))})
    code = LoadedCode(compile_ir(emit({"f": program}, WIDTH), cpu), cpu)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)(code.address("f"))
    memory = np.zeros((math.ceil(len(inputs) / WIDTH), 1 + len(outputs), WIDTH))
    memory[:, 0] = np.resize(inputs, (len(memory), WIDTH))
    for block in memory:
        function(block.ctypes.data, None, None)
    return memory[:, 1:].transpose(1, 0, 2).reshape(len(outputs), -1)[:, : len(inputs)]


def assert_as_numpy(outputs, inputs, cpu, rtol):
    inputs = np.array(inputs, float)
    expected = Evaluator(outputs)(lambda _: inputs)
    np.testing.assert_allclose(generated(outputs, inputs, cpu), expected, rtol=rtol, atol=1e-322)


def test_exp_and_log_are_right_to_rounding_everywhere(cpu):
    random = np.random.default_rng(0)
    wide = random.uniform(-745, 709, 4000)
    inputs = [*EDGES, -math.inf, *wide, *np.exp(wide), *random.normal(1, 1e-3, 1000)]
    assert_as_numpy([apply("exp", X), apply("log", X)], inputs, cpu, rtol=7e-16)


def test_powers_keep_their_domain(cpu):
    exponents = [
        2,
        3,
        -1,
        -2,
        73,
        -74,
        0.5,
        1.5,
        -2.5,
        0.36,
        -0.64,
        2.7,
        1.7,
        -1.3,
        1.2 / 0.2,
        1000,
    ]
    assert 1.2 / 0.2 != 6, "a whole number but for rounding"
    inputs = [0, 1, -1, -2.5, -0.3, 0.7, 3, 1e-3, math.nan]
    assert_as_numpy([X**exponent for exponent in exponents], inputs, cpu, rtol=1e-13)


def test_an_exponent_that_varies_allows_a_negative_base(cpu):
    outputs = [constant(-2) ** X, constant(3) ** X, X**X]
    assert_as_numpy(outputs, [0, 1, 2, -3, 0.5, -0.5, math.nan], cpu, rtol=1e-14)


def test_every_function_of_the_language(cpu):
    outputs = [apply(name, X) for name in FUNCTIONS]
    assert_as_numpy(outputs, [0, 0.3, -0.8, 1, 2.5, -4, math.nan], cpu, rtol=1e-14)


def test_a_switch_hides_the_other_branch_but_not_its_own_nan(cpu):
    (found,) = generated([switch(X, apply("sqrt", X), 7)], [4, 0, -1, math.nan], cpu)
    np.testing.assert_array_equal(found, [2, 0, 7, math.nan])


@pytest.mark.parametrize("width", [1, 4, 8])
@pytest.mark.parametrize("rows", [1, 13, 50])
def test_a_product_is_numpys(cpu, width, rows):
    random = np.random.default_rng(0)
    matrix, memory = (
        random.normal(size=(rows, 7)),
        random.normal(size=(7 + rows + SPARE_SLOTS, width)),
    )
    expected, table = matrix @ memory[:7], packed(matrix, width)
    stages = [Product(0, range(7), range(7, 7 + rows)), Program({})]
    code = LoadedCode(compile_ir(emit({"f": stages}, width), cpu), cpu)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)(code.address("f"))
    function(None, memory.ctypes.data, table.ctypes.data)
    np.testing.assert_allclose(memory[7 : 7 + rows], expected, atol=1e-14)
