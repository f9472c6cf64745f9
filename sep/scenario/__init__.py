"""`sep path`: announced shocks, holds and permanent changes."""
