"""A real business cycle model of many countries, ten equations each, for timing large models.

Countries share risk through one world price of consumption, and each has a floor on investment,
so every country's capital depends on every other's state.
"""

EQUATIONS_A_COUNTRY = 10

_MODEL = """
@#define N = {countries}
@#for i in 1:N
var c@{{i}} k@{{i}} hours@{{i}} y@{{i}} invest@{{i}} a@{{i}};
var q@{{i}} rent@{{i}} wage@{{i}} price@{{i}};
@#endfor
varexo e;
parameters beta alpha delta gamma chi eta rho adjust;
beta = 0.99; alpha = 0.36; delta = 0.025; gamma = 2; eta = 1; rho = 0.9; adjust = 4; chi = 1;

model;
@#for i in 1:N
  a@{{i}} = (rho - 0.1*@{{i}}/@{{N}})*a@{{i}}(-1) + (1 - 1.5*(@{{i}} - 1)/@{{N}})*e;
  y@{{i}} = exp(a@{{i}})*k@{{i}}(-1)^alpha*hours@{{i}}^(1-alpha);
  wage@{{i}} = (1-alpha)*y@{{i}}/hours@{{i}};
  rent@{{i}} = alpha*y@{{i}}/k@{{i}}(-1);
  chi*hours@{{i}}^eta = wage@{{i}}*price@{{i}};
  price@{{i}} = c@{{i}}^(-gamma);
  k@{{i}} = (1-delta)*k@{{i}}(-1) + invest@{{i}};
  invest@{{i}} = k@{{i}}(-1)*{investment_rate};
  q@{{i}} = beta*price@{{i}}(+1)/price@{{i}}*(rent@{{i}}(+1) + (1-delta)*q@{{i}}(+1));
  @#if i > 1
  price@{{i}} = price1;
  @#endif
@#endfor
  0 = 0
@#for i in 1:N
    + y@{{i}} - c@{{i}} - invest@{{i}}
@#endfor
  ;
end;

steady_state_model;
  r = 1/beta - 1 + delta;
  capital = (alpha/r)^(1/(1-alpha));
  output = capital^alpha;
  chi = (1-alpha)*output*(output - delta*capital)^(-gamma);
@#for i in 1:N
  a@{{i}} = 0; q@{{i}} = 1; hours@{{i}} = 1; rent@{{i}} = r; k@{{i}} = capital; y@{{i}} = output;
  invest@{{i}} = delta*capital; c@{{i}} = output - delta*capital;
  wage@{{i}} = (1-alpha)*output; price@{{i}} = c@{{i}}^(-gamma);
@#endfor
end;

shocks; var e; stderr 0.01; end;
"""


def model_text(equations: int) -> str:
    rate = "max(0.95*delta, delta*(1 + (q@{i} - 1)*adjust))"
    return _MODEL.format(countries=equations // EQUATIONS_A_COUNTRY, investment_rate=rate)
