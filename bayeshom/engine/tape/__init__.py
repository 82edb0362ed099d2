"""Array instructions over one block of memory, and the machine that runs them."""
