"""Studies made of many refits."""
