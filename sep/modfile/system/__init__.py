"""From the model block to a system of equations with short leads and lags."""
