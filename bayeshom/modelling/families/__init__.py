"""The families of observation error, a class each."""
