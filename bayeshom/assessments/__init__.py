"""The kinds of model. Each has its inputs, its equations and, apart, its sampling coordinates."""
