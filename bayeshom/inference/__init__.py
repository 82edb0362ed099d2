"""Compile once, MAP, NUTS, convergence and the fit."""
