"""Text and its locations, and the grammars that parse it."""
