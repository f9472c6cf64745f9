"""One path: shocks, periods, scenarios, impulse responses, accuracy."""
