// Two stable steady states, x = 1 and x = 5. mfile_picks_root_steadystate.m picks the high one with fsolve.
// RIGHT (closed form, and Dynare 5.3): x = 5, and its root is 1 - 0.05*(5-1)*(5-2) = 0.4.
var x;
varexo u;
parameters speed;
speed = 0.05;
model;
  x = x(-1) - speed*(x(-1) - 1)*(x(-1) - 2)*(x(-1) - 5) + u;
end;
shocks; var u; stderr 0.01; end;
stoch_simul(order=1, irf=0);
