"""Makes the JSON files in this folder with Dynare (5.3 on Octave): python make.py"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from sep.examples import FOLDER

HERE = Path(__file__).parent
PERIODS = 25
# name: model, macro options, order, pruning
CASES = {
    "rudebusch_swanson-order4": ("rudebusch_swanson", "-DALL_SHOCKS=true", 4, False),
    "volatility_risk-order4": ("volatility_risk", "", 4, False),
    "volatility_risk-order3-pruned": ("volatility_risk", "", 3, True),
    "term_premium_zlb-order2-pruned": ("term_premium_zlb", "", 2, True),
}
COMMANDS = """
stoch_simul(order={order}, irf=0, ar=2, noprint, nograph{options});
randn('seed', 1);
draws = randn({periods}, M_.exo_nbr) .* sqrt(diag(M_.Sigma_e))';
values = simult_(M_, options_, oo_.dr.ys, oo_.dr, draws, {order})(:, 2:end)';
means = oo_.mean; covariance = oo_.var; autocorrelation = diag(oo_.autocorr{{2}});
save('-v6', 'out.mat', 'draws', 'values', 'means', 'covariance', 'autocorrelation');
"""


def make(model: str, macros: str, order: int, pruning: bool) -> dict[str, list[float]]:
    options = ", pruning" if pruning else ", nomoments"
    commands = COMMANDS.format(order=order, options=options, periods=PERIODS)
    if not pruning:
        commands = commands.replace("oo_.mean", "[]").replace("oo_.var", "[]")
        commands = commands.replace("diag(oo_.autocorr{2})", "[]")
    with tempfile.TemporaryDirectory() as folder:
        for file in FOLDER.glob("*.mod"):
            Path(folder, file.name).write_text(file.read_text())
        Path(folder, "job.mod").write_text(f'@#include "{model}.mod"\n{commands}')
        script = f"dynare job {macros}"
        subprocess.run(["octave-cli", "--eval", script], cwd=folder, check=True)
        found = loadmat(Path(folder, "out.mat"), squeeze_me=True)
    return {key: x.tolist() for key, x in found.items() if isinstance(x, np.ndarray) and x.size}


if __name__ == "__main__":
    for name, case in CASES.items():
        (HERE / f"{name}.json").write_text(json.dumps(make(*case)) + "\n")
