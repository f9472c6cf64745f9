// An mcp tag, but the solver is called without lmmcp, so Dynare ignores the tag.
// RIGHT (Dynare 5.3): rate = -3, -1.5, -0.75 in periods 1-3.
var want rate p;
varexo u;
model;
  want = 0.5*want(-1) + u;
  [mcp='rate > -1']
  rate = want;
  p = 0.5*p(+1) + rate;
end;
steady;
shocks; var u; periods 1; values -3; end;
perfect_foresight_setup(periods=10);
perfect_foresight_solver;
