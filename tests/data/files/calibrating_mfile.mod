// calibrating_mfile_steadystate.m calibrates one parameter with fsolve and another with a plain formula.
// RIGHT (closed form): slope = 0.5 (root of s + s^3 = 0.625), keep = 0.75, and x = slope*u/(1 - 0.9*keep) = 1.538462*u on impact.
var x z;
varexo u;
parameters slope keep half;
half = 0.25;
model(linear);
  x = 0.9*x(+1) + slope*z;
  z = keep*z(-1) + u;
end;
shocks; var u; stderr 0.01; end;
stoch_simul(order=1, irf=0);
