// Two experiments in one file. The first hits the floor; the second does not.
// RIGHT (closed form): first run rate = -1, -1, -0.75, -0.375; second run rate = 3, 1.5, 0.75, 0.375.
var want rate;
varexo u;
model;
  want = 0.5*want(-1) + u;
  rate = max(-1, want);
end;
steady;
shocks; var u; periods 1; values -3; end;
perfect_foresight_setup(periods=10);
perfect_foresight_solver;
shocks(overwrite); var u; periods 1; values 3; end;
perfect_foresight_setup(periods=10);
perfect_foresight_solver;
