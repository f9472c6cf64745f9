"""Write NAME.csv beside each NAME.mod given, as Dynare solves it. These came from Dynare 5.3."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

TIGHT = "options_.dynatol.f = 1e-12; options_.dynatol.x = 1e-12; options_.solve_tolf = 1e-13;"
SAVE = """
n = M_.orig_endo_nbr;
if isfield(oo_, 'occbin') && isfield(oo_.occbin, 'simul')
  solved = oo_.occbin.simul.piecewise(:, 1:n);
else
  assert(oo_.deterministic_simulation.status);
  solved = oo_.endo_simul(1:n, M_.maximum_lag + (1:options_.periods))';
end
file = fopen('path.csv', 'w');
fprintf(file, '%s\\n', strjoin(M_.endo_names(1:n)', ','));
fclose(file);
dlmwrite('path.csv', solved, '-append', 'precision', '%.12g');
"""

for model in map(Path, sys.argv[1:]):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(model.parent, folder, dirs_exist_ok=True)
        Path(folder, model.name).write_text(f"{TIGHT}\n{model.read_text()}")
        script = f"addpath /usr/lib/dynare/matlab; dynare {model.stem} nolog nograph\n{SAVE}"
        subprocess.run(["octave", "--no-gui", "-q", "--eval", script], cwd=folder, check=True)
        shutil.copy(Path(folder, "path.csv"), model.with_suffix(".csv"))
