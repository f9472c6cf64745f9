"""`sep perturb`: moments, bonds and decompositions of a perturbation."""
