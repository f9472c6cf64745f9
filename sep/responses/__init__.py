"""`sep irf`: impulse responses and fan charts."""
