"""`sep filter`: from data to shocks."""
