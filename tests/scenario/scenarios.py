"""Small models whose scenarios have closed forms."""

import sep

PRICE = """
var p d; varexo e;
model; p = 0.5*p(+1) + d; d = e; end;
shocks; var e; stderr 0.1; end;
"""

# With the rate known, output is the sum of the expected gaps between the two rates.
POLICY = """
var y r annual; varexo natural policy;
model;
  y = 0.9*y(+1) - (r - 0.01 - natural);
  [name='rule']
  r = max(0, 0.01 + 0.5*y + policy);
  annual = 400*log(1 + r);
end;
steady_state_model; y = 0; r = 0.01; annual = 400*log(1.01); end;
shocks; var natural; stderr 0.01; end;
"""


def model_of(folder, text):
    file = folder / "small.mod"
    file.write_text(text)
    return sep.load(file)
