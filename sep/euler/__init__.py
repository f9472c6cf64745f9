"""`sep accuracy`: Euler errors against cost."""
