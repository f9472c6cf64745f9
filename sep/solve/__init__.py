"""One period: quadrature, tree, risk correction, Newton, continuation."""
