"""The Model as a plain value. It knows no file."""
