"""Perturbation on arrays of derivatives."""
