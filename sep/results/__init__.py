"""A result's layout, and saving it as CSV or in a store."""
