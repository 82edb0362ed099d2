"""Reference points, and a stock's status against them."""
