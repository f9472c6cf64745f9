// A planner with habits, time to build and an asset price that looks two periods ahead.
// Investment has a floor, and hours have a ceiling.
// ../scenarios/with_dynare.py made the path beside this file.
var c k i n q a lag_c;
varexo e;
parameters alpha beta delta habit;
alpha = 0.33; beta = 0.96; delta = 0.1; habit = 0.4;
model;
  c + i = exp(a)*k(-1)^alpha*n^(1 - alpha);
  k = (1 - delta)*k(-1) + 0.5*i + 0.5*i(-2);
  q = 0.1*c + 0.8*(c/c(+2))^0.5*q(+2);
  a = 0.7*a(-1) + e;
  lag_c = c(-1);
end;
initval; c = 1; lag_c = 1; k = 3; i = 0.3; n = 0.95; q = 0.5; end;
planner_objective n^2/2 - log(c - habit*lag_c) + (q - 0.4)^2;
ramsey_model(planner_discount=beta);
ramsey_constraints;
  i > 0.24;
  n < 0.915;
end;
steady;
shocks; var e; periods 1 8; values -0.08 0.1; end;
perfect_foresight_setup(periods=200);
perfect_foresight_solver(lmmcp);
