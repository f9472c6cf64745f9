"""The peers: Dynare on Octave, econpizza, dolo and dsgelab.

Dynare needs `apt-get install --no-install-recommends dynare octave octave-statistics`, and
the others `pip install econpizza`, `dolo` or `dsgelab sympy`, each in an environment of its own.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pandas import DataFrame
from scipy.io import savemat

import sep
from bench.measure import ONE_THREAD
from sep.algebra.expression import walk
from sep.examples import FOLDER
from sep.inputs.draws import draw

MODEL = "term_premium_zlb"

# The clock covers extended_path alone: neither Octave's start nor the preprocessor.
_DYNARE_DRIVER = """
steady;
verbatim;
options_.ep.periods = 200;
options_.ep.stochastic.order = {order};
options_.ep.stochastic.algo = 1;
options_.ep.stochastic.hybrid_order = {hybrid};
options_.ep.stochastic.quadrature.nodes = 3;
options_.ep.stack_solve_algo = 0;
options_.verbosity = 0;
draws = dlmread('shocks.csv');
clock = cputime;
ts = extended_path([], rows(draws), draws, options_, M_, oo_);
dlmwrite('seconds.csv', cputime - clock);
dlmwrite('path.csv', ts.data(2:end, :), 'precision', '%.12g');
end;
"""

# nk_smoothing's bound in OccBin's form. The clock covers one likelihood, after a first one.
_OCCBIN_BOUND = """[name='ZLB', relax='floor'] rate = notional;
  [name='ZLB', bind='floor'] rate = 1;"""
_OCCBIN_DRIVER = """
occbin_constraints; name 'floor'; bind notional <= 1; relax notional > 1; end;
steady;
varobs rate infl;
estimated_params; rho, 0.8, 0, 1; end;
occbin_setup(likelihood_piecewise_kalman_filter);
options_.occbin.smoother.status = false;
estimation(datafile='data.mat', mode_compute=0, mh_replic=0, nograph, plot_priors=0);
verbatim;
options_.qz_criterium = 1 - 1e-6;
bounds = struct('lb', 0, 'ub', 1);
clock = cputime;
value = -dsge_likelihood(0.8, dataset_, dataset_info, options_, M_, estim_params_, ...
  bayestopt_, bounds, oo_);
dlmwrite('result.csv', [cputime - clock, value], 'precision', '%.12g');
end;
"""

_ECONPIZZA_DRIVER = """
import json, sys, time
import econpizza
model = econpizza.load("model.yml", verbose=False)
model.solve_stst(verbose=False)
shock, seconds = (sys.argv[1], float(sys.argv[2])), []
for _ in range(8):
    start = time.process_time()
    path, failed = model.find_path(shock=shock, horizon=201, verbose=False)
    path = path.tolist()
    seconds.append(time.process_time() - start)
by_name = dict(zip(model["var_names"], zip(*path[1:-1])))
json.dump({"seconds": sorted(seconds[1:])[3], "path": by_name}, open("result.json", "w"))
"""

_DSGELAB_DRIVER = """
import json, time
import numpy as np
from dsgelab import from_mod
model, shocks = from_mod("peer.mod"), np.loadtxt("shocks.csv", ndmin=2)
steady = model.steady_state()
start = time.process_time()
run = model.extended_path(shocks, steady=steady, horizon=200, order=5, hybrid=True)
seconds = (time.process_time() - start) / len(shocks)
path = {name: values[1:].tolist() for name, values in run.values().items()}
json.dump({"seconds": seconds, "path": path}, open("result.json", "w"))
"""

# nk_zlb.mod as dolo wants it.
_DOLO_MODEL = """
symbols:
  exogenous: [e]
  states: [d]
  controls: [c, infl]
  parameters: [beta, elasticity, adjust, phi_pi, target, rho]
definitions: |
  gap[t] = infl[t]/target - 1
  y[t] = c[t]/(1 - adjust/2*gap[t]^2)
  notional[t] = target/beta*(infl[t]/target)^phi_pi
  rate[t] = (notional[t] + 1 + ((notional[t] - 1)^2 + 1e-30)^0.5)/2
  mc[t] = (elasticity-1)*(y[t]*c[t] - 1)/adjust
  push[t] = gap[t]*(1+gap[t])*y[t]/c[t]
equations:
  transition: |
    d[t] = rho*d[t-1] + e[t]
  arbitrage: |
    1 - beta*exp(d[t])*rate[t]*c[t]/(c[t+1]*infl[t+1])
    gap[t]*(1+gap[t]) - mc[t] - beta*exp(d[t])*push[t+1]*c[t]/y[t]
calibration: {{{parameters}, e: 0, d: 0, c: 1, infl: target}}
exogenous: !UNormal
  sigma: {stderr}
domain:
  d: [-0.025, 0.025]
options:
  grid: !Cartesian
    orders: [101]
"""

_DOLO_DRIVER = """
import json, time
import numpy as np
from dolo import simulate, time_iteration, yaml_import
model, seconds = yaml_import("model.yaml"), {}
def timed(name, periods, work):
    for _ in range(2):  # the first compiles
        start = time.process_time()
        result = work()
        seconds[name] = (time.process_time() - start) / periods
    return result
nodes = model.exogenous.discretize(N=15)
rule = timed("solution", 1, lambda: time_iteration(model, dprocess=nodes, verbose=False).dr)
timed("one path", 5000, lambda: simulate(model, rule, N=1, T=5000))
timed("many paths", 10**6, lambda: simulate(model, rule, N=1000, T=1000))
d = np.loadtxt("d.csv")[:, None]
json.dump({"seconds": seconds, "infl": rule.eval_s(d)[:, 1].tolist()}, open("result.json", "w"))
"""


@dataclass(frozen=True)
class PeerRun:
    seconds: float
    """CPU time: a period for Dynare and dsgelab, and a path for econpizza."""
    path: np.ndarray


def has_dynare() -> bool:
    return bool(shutil.which("octave")) and Path("/usr/lib/dynare/matlab").is_dir()


def dynare(order: int, hybrid: int, periods: int) -> PeerRun:
    """The first periods of `sep simulate term_premium_zlb`, by Dynare."""
    model = sep.load(MODEL)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "shocks.csv", draw(model, 0, 0, 0, periods)[:, model.live_shocks])
        text = _with_live_shocks_only(model) + _DYNARE_DRIVER.format(order=order, hybrid=hybrid)
        (folder / "peer.mod").write_text(text)
        script = "addpath /usr/lib/dynare/matlab; dynare peer.mod"
        _run(["octave", "--no-gui", "-q", "--eval", script], folder)
        path = np.loadtxt(folder / "path.csv", delimiter=",", ndmin=2)
        if len(path) != periods:
            raise SystemExit(f"Dynare solved only {len(path)} of {periods} periods")
        return PeerRun(float((folder / "seconds.csv").read_text()) / periods, path)


def dynare_seconds_a_period(order: int, hybrid: int, periods: int) -> float:
    return dynare(order, hybrid, periods).seconds


def occbin_likelihood(data: DataFrame) -> tuple[float, float]:
    """The CPU seconds and the log likelihood of the piecewise Kalman filter on nk_smoothing."""
    text = (FOLDER / "nk_smoothing.mod").read_text()
    text = re.sub(r"\[name='ZLB'\]\s*rate = .*;", _OCCBIN_BOUND, text)
    text = re.sub(r"\bsmooth\b", "smoothing", text)  # a reserved word there
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        savemat(folder / "data.mat", {name: data[[name]].to_numpy() for name in data})
        (folder / "peer.mod").write_text(text + _OCCBIN_DRIVER)
        script = "addpath /usr/lib/dynare/matlab; dynare peer.mod"
        _run(["octave", "--no-gui", "-q", "--eval", script], folder)
        seconds, value = np.loadtxt(folder / "result.csv", delimiter=",")
        return float(seconds), float(value)


def econpizza(python: str, model: sep.Model, shock: str, size: float) -> PeerRun:
    """The median of seven solves after the one that compiles. `python` has econpizza."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "model.yml").write_text(_as_yaml(model))
        _run([python, "-c", _ECONPIZZA_DRIVER, shock, str(size)], folder)
        result = json.loads((folder / "result.json").read_text())
    return PeerRun(result["seconds"], np.array([result["path"][x] for x in model.unknowns]).T)


def dsgelab(python: str, name: str, shocks: np.ndarray) -> PeerRun:
    """A bundled model at order 5 with hybrid 2. `python` has dsgelab."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(FOLDER / f"{name}.mod", folder / "peer.mod")
        np.savetxt(folder / "shocks.csv", shocks)
        _run([python, "-c", _DSGELAB_DRIVER], folder)
        result = json.loads((folder / "result.json").read_text())
    path = [result["path"][variable] for variable in sep.load(name).variables]
    return PeerRun(result["seconds"], np.array(path).T)


def dolo(python: str, d: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """On nk_zlb: seconds for its solution and for a period, and its inflation at the states `d`."""
    model = sep.load("nk_zlb")
    values = ", ".join(f"{name}: {value}" for name, value in model.parameters.items())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        text = _DOLO_MODEL.format(parameters=values, stderr=model.covariance[0, 0] ** 0.5)
        (folder / "model.yaml").write_text(text)
        np.savetxt(folder / "d.csv", d)
        _run([python, "-c", _DOLO_DRIVER], folder)
        result = json.loads((folder / "result.json").read_text())
    return result["seconds"], np.array(result["infl"])


def _run(command: list[str], folder: Path) -> None:
    environment = os.environ | ONE_THREAD
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed:\n{done.stdout[-800:]}\n{done.stderr[-800:]}")


def _with_live_shocks_only(model: sep.Model) -> str:
    """Dynare's quadrature fails on a shock of zero variance, so those become 0."""

    def read(name: str) -> str:
        text = (FOLDER / name).read_text()
        return re.sub(r'@#include "(.*)"', lambda found: read(found[1]), text)

    live = [model.shocks[index] for index in model.live_shocks]
    head, body = re.split(r"varexo\s.*?;", read(f"{MODEL}.mod"), maxsplit=1)
    for unused in set(model.shocks) - set(live):
        body = re.sub(rf"\b{unused}\b", "0", body)
    return f"{head}varexo {' '.join(live)};{body}"


def _as_yaml(model: sep.Model) -> str:
    forms = {"add": "({} + {})", "sub": "({} - {})", "mul": "({}*{})", "div": "({}/{})"}
    forms |= {"pow": "({}**{})", "neg": "(-{})", "switch": "where({0} < 0, {2}, {1})"}
    text = {}
    for node in walk(model.residuals):
        if node.args:
            form = forms.get(node.op, node.op + "({})")
            text[node] = form.format(*(text[arg] for arg in node.args))
        elif node.is_constant:
            text[node] = f"({node.value!r})"
        else:
            text[node] = node.name + {-1: "Lag", 0: "", 1: "Prime"}[node.shift]
    steady = zip(model.unknowns, model.steady_state, strict=True)
    return "\n".join(
        [
            f"variables: [{', '.join(model.unknowns)}]",
            "parameters: [unused]",
            f"shocks: [{', '.join(model.shocks)}]",
            "definitions: |\n    from jax.numpy import exp, log, where",
            "equations:",
            *(f"    ~ {text[residual]} = 0" for residual in model.residuals),
            "steady_state:\n    fixed_values:\n        unused: 0",
            *(f"        {name}: {value:.17e}" for name, value in steady),
        ]
    )
