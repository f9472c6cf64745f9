"""What a caller gives: tables of shocks and states, draws, and the options."""
