// Moderate shocks, a slow root, and investment in logs. The end of the horizon forces investment below zero.
// RIGHT (Dynare 5.3, perfect foresight over 3000 periods, u = -0.15 in period 1, as in shock.csv):
// lc = 1.1030027, lk = 4.0483032, li = -0.6095523 in period 1.
var lc lk li tfp;
varexo u;
model;
  exp(lc) + exp(li) = exp(tfp + 0.35*lk(-1));
  exp(lk) = 0.985*exp(lk(-1)) + exp(li);
  exp(lc(+1) - lc) = 0.99*(0.35*exp(tfp(+1) - 0.65*lk) + 0.985);
  tfp = 0.998*tfp(-1) + u;
end;
steady_state_model;
  tfp = 0; lk = log(0.35/(1/0.99 - 0.985))/0.65; li = lk + log(0.015); lc = log(exp(0.35*lk) - exp(li));
end;
shocks; var u; stderr 0.03; end;
stoch_simul(order=1, irf=0);
