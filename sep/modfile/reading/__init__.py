"""Carrying out a file's statements, up to the equations."""
