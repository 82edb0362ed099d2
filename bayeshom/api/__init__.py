"""The objects and functions that users call. `bayeshom` exports the public ones."""
