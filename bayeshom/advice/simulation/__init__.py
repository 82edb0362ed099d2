"""The simulator that steps a stock through future years."""
