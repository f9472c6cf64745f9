"""Seeded fuzz of the macro processor and the grammars: `python -m tests.modfile.fuzz SEED COUNT`.

Every case must load, or raise one of our errors, within a cap on memory and on CPU time.
"""

import random
import re
import resource
import signal
import sys
import warnings
from collections import Counter

from sep.algebra import roots
from sep.errors import SepError, SepWarning
from sep.model.recipe import Source
from sep.modfile.build import make
from tests.modfile.reading import AR, DATA

MEMORY_BYTES = 2 * 2**30
SECONDS_A_CASE = 20

RICH = r"""@#define names = ["a", "b"]
@#define twice(x) = 2*x
var g r m $m$ (long_name='M') ;
trend_var(growth_factor=1.01) A; var(deflator=A) k;
@#for (n, i) in names * [1] when i > 0
  var y_@{n};
@#endfor
varexo e u; varexo_det d; parameters rho low; predetermined_variables k;
@#include "part"
h = 0.25; Q = [1 0
 2 3]; V = Q*Q'; V(1, :) = 1:2;
if h > 0
  low = -V(1, 1);
else
  set_param_value('low', -2)
end
model;
  #z = rho*g(-1);
  [name='G', mcp='low < g < 3'] g = z + e + d(+1) + u(-2);
  [name='R', relax='C'] m = 0;
  [name='R', bind='C'] r = low;
  r = g + m;
  k(+1) = 0.5*k + A;
  y_a = max(-1, exp(g(+2)) - STEADY_STATE(y_b)) ;
  y_b = normcdf(r(-2)) + abs(1 + diff(g)) _|_ y_b > -5;
end;
occbin_constraints; name 'C'; bind r < low; relax m < 0; end;
initval; k = 1; end; steady; endval; d = 0.1; k = k; end; histval; g(0) = 1; end;
shocks; var e; stderr h; var u = @{twice(2)}; corr e, u = 0.1;
  var d; periods 1:2 4; values (V(1,1)) -1; end;
estimated_params; rho, 0.5, 0, 1; stderr e, normal_pdf, 1, 2; end;
for t = 1:2, Q(t) = t*h; end
Sigma_e = [1 (h); 4]; set_shock_stderr_value('e', 2)
homotopy_setup; low, -2, -3; u, 0; end; steady(homotopy_mode=1);
extended_path(periods=5, order=1); stoch_simul(order=1) g;
"""
FILES = {"part": "@#if !defined(X)\nrho = @{1/length(names)};\n@#endif\n", "saved": "rho 0.1\n"}
_TOKEN = re.compile(r"@#|@\{|\w+|\s+|.")
_EXTRA = r"""1e999 -1e308 0 1e-320 999999999 nan Inf 1:1e9 ^ ' " $ /* */ % ... \\ ⟂ é ² ٣ \x00
end; [] () { } @{ @#else @#endfor @#ifdef @#error (real) (array) in for when sum mod ones inv chol
repmat diag
EXPECTATION(-1)(g) verbatim; steady_state_model; mshocks; model_remove('G'); change_type(var)
var_remove load_params_and_steady_state('saved'); [static] [dynamic] periods learnt_in=2 overwrite
surprise log( sqrt(- / : = == , ; # try catch function .' .* \ $ log_trend_var vcov
perfect_foresight_setup; perfect_foresight_solver; options_.periods= oo_.endo_simul"""
_MACRO_ATOMS = ["0", "1", "-2.5", "1e308", "nan", "true", '"a"', '""', "[]", "v", "(1, 2)", "1:3"]
_MACRO_SIGNS = "+ - * / ^ == < in & | && || :"
_MACRO_FORMS = [
    *(f"(#) {sign} (#)" for sign in _MACRO_SIGNS.split()),
    *(f"{name}(#)" for name in ("length", "sum", "log", "round", "gamma", "sign", "(real)", "f")),
    *("(#)[#]", "[#, #]", "[# for v in # when #]", "max(#, #)", "mod(#, #)", "!(#)", "(bool)(#)"),
]


def mutated(generator, seeds, vocabulary):
    tokens = _TOKEN.findall(generator.choice(seeds))
    for _ in range(generator.choice((1, 1, 2, 3, 8))):
        at, length = generator.randrange(len(tokens) + 1), generator.choice((0, 1, 1, 2, 9))
        other = generator.randrange(len(tokens) + 1)
        choices = ([], [generator.choice(vocabulary)], tokens[other : other + length + 1])
        tokens[at : at + length] = generator.choice(choices) * generator.choice((1,) * 30 + (300,))
    return "".join(tokens)


def macro_expression(generator, depth):
    if depth == 0:
        return generator.choice(_MACRO_ATOMS)
    form = generator.choice(_MACRO_FORMS)
    return re.sub("#", lambda _: macro_expression(generator, generator.randrange(depth)), form)


def cases(seed, count):
    generator = random.Random(seed)
    seeds = [RICH] * 9 + [path.read_text() for path in sorted(DATA.glob("inputs/*.mod"))]
    vocabulary = sorted({*_TOKEN.findall("".join(seeds)), *_EXTRA.split(), "\0"})
    for number in range(count):
        if number % 4:
            yield mutated(generator, seeds, vocabulary)
        else:
            expression = macro_expression(generator, 3)
            yield f"@#define v = [1, 2]\n@#define f(x) = [x, x]\n@#echo {expression}\n{AR}"


def main(seed, count):
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", SepWarning)
    roots.WORK /= 100  # many cases have no steady state, and the search is not what is tested
    make(Source("m", {"m": RICH, **FILES}))
    outcomes = Counter()
    for text in cases(seed, count):
        signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS_A_CASE)
        try:
            make(Source("m", {"m": text, **FILES})).without_bounds()
            outcomes["loaded"] += 1
        except SepError:
            outcomes["refused"] += 1
        except BaseException:
            print(text[:5000], file=sys.stderr)
            raise
    print(outcomes["loaded"], outcomes["refused"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
