"""`--hybrid fitted`: tails whose risk term is fitted to their own solutions."""
