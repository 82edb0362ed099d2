"""Biology and fishing, written once."""
