"""One path: solve a period, keep its root, and go on."""
