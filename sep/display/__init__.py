"""Tables, numbers as text, and the plots' style."""
