"""`sep simulate`, `compare` and `sweep`: plan, schedule, summary and plots."""
