"""Models whose responses and errors have closed forms."""

import tempfile
from functools import cache
from pathlib import Path

import sep

# p = x / (1 - beta rho); z = u, which is correlated with e; `off` has no variance.
LINEAR = """
var p x z;
varexo e u off;
parameters beta rho;
beta = 0.5; rho = 0.8;
model;
  [name='=Pricing, $x$']
  p = beta*p(+1) + x;
  x = rho*x(-1) + e + off;
  z = u;
end;
shocks; var e; stderr 0.1; var u; stderr 0.2; corr e, u = 0.5; end;
"""

# Without risk p = max(0, 0.5 + x). With it, exp(x(+1)) is worth exp(0.125).
FLOOR = """
var p x;
varexo e;
model;
  [name='Price', mcp='p > 0']
  p = exp(x(+1)) - 0.5 + x;
  x = e;
end;
initval; p = 0.5; end;
shocks; var e; stderr 0.5; end;
"""

# y has no solution where x < -1.
FRAGILE = """
var p x y;
varexo e;
model;
  p = 0.5*p(+1) + x;
  x = 0.5*x(-1) + e;
  y^2 = 1 + x;
end;
initval; y = 1; end;
shocks; var e; stderr 0.35; end;
"""


@cache
def model(text: str, **parameters: float) -> sep.Model:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "small.mod").write_text(text)
        return sep.load(Path(folder) / "small.mod", parameters=parameters)
