"""Perturbation beside Dynare, and the cost of the hybrid terms on a large model.

    python -m bench.perturbation [--runs 1] [--countries 50]

Needs Dynare and Octave on the path for the first part, which is skipped without them.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import sep
from bench.measure import Usage, usage_of
from sep.examples import FOLDER
from sep.solve.quadrature import quadrature
from sep.solve.risk import risk_correction
from sep.solve.rules import first_order

COUNTRIES = """
@#for i in 1:N
var c@{i} k@{i} a@{i} y@{i} q@{i} p@{i};
@#endfor
@#for i in 1:10
varexo e@{i};
@#endfor
model;
@#for i in 1:N
  a@{i} = (0.8 + 0.15*@{i / N})*a@{i}(-1) + 0.03*a@{mod(i, N) + 1}(-1) + e@{mod(i, 10) + 1};
  y@{i} = exp(a@{i})*k@{i}(-1)^0.3;
  k@{i} = 0.975*k@{i}(-1) + y@{i} - c@{i};
  q@{i} = 0.3*y@{i}/k@{i}(-1) + 0.975;
  1 = 0.99*(c@{i}/c@{i}(+1))^2*q@{i}(+1);
  p@{i} = 0.99*(c@{i}/c@{i}(+1))^2*(p@{i}(+1) + y@{mod(i, N) + 1}(+1));
@#endfor
end;
steady_state_model;
@#for i in 1:N
  a@{i} = 0; q@{i} = 1/0.99; k@{i} = (0.3/(1/0.99 - 0.975))^(1/0.7);
  y@{i} = k@{i}^0.3; c@{i} = y@{i} - 0.025*k@{i}; p@{i} = 99*y@{i};
@#endfor
end;
shocks;
@#for i in 1:10
  var e@{i}; stderr 0.01;
@#endfor
end;
"""


def cost(command: list[str], folder: Path, product: str) -> Usage:
    """The CPU time and peak memory of a whole process, from an empty cache."""
    (folder / product).unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as cache:
        usage = usage_of(command, str(folder), SEP_CACHE_DIR=cache)
    if not (folder / product).exists():
        sys.exit(f"{' '.join(command)} failed")
    return usage


def beside_dynare(folder: Path, order: int, runs: int) -> None:
    text = (FOLDER / "disaster_risk.mod").read_text()
    (folder / "job.mod").write_text(
        f"{text}stoch_simul(order={order}, irf=0, nomoments, noprint);\n"
    )
    python = f"import sep; sep.perturb('job.mod', order={order}).save('rules.json')"
    command = ["-m", "sep", "perturb", "job.mod", "--order", str(order), "--out", "rules.json"]
    jobs = {
        "Dynare, rules alone": (
            ["octave-cli", "--eval", "dynare job"],
            "job/Output/job_results.mat",
        ),
        "sep, rules alone": ([sys.executable, "-c", python], "rules.json"),
        "sep perturb, with its tables": ([sys.executable, *command], "rules.json"),
    }
    best = {
        name: min((cost(job, folder, made) for _ in range(runs)), key=lambda usage: usage.cpu)
        for name, (job, made) in jobs.items()
    }
    print(
        f"disaster_risk, order {order}, from the file to the rules; best of {runs} whole processes"
    )
    for name, usage in best.items():
        seconds, megabytes = usage.cpu, usage.peak_megabytes
        share = seconds / best["Dynare, rules alone"].cpu
        print(f"  {name:<30}{seconds:7.2f} CPU s{megabytes:7.0f} MB{share:7.2f} of Dynare's time")


def hybrid_terms(folder: Path, countries: int) -> None:
    (folder / "countries.mod").write_text(COUNTRIES)
    model = sep.load(folder / "countries.mod", defines={"N": countries})
    print(
        f"{len(model.unknowns)} equations, {len(model.states)} states, {len(model.shocks)} shocks"
    )
    os.environ["SEP_CACHE_DIR"] = str(folder)
    start = time.process_time()
    first_order(model)
    print(f"  first order{time.process_time() - start:9.2f} CPU s")
    for hybrid in (2, 3):
        method, start = sep.Method(hybrid=hybrid), time.process_time()
        risk_correction(model, method, quadrature(model, method))
        print(f"  hybrid {hybrid}   {time.process_time() - start:9.2f} CPU s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--countries", type=int, default=50, help="six equations each")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if shutil.which("octave-cli"):
            beside_dynare(Path(folder), 3, options.runs)
        else:
            print("Octave is not installed, so there is no comparison with Dynare")
        hybrid_terms(Path(folder), options.countries)


if __name__ == "__main__":
    main()
