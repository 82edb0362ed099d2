"""What advice rests on: the stock, its fleets, its future and its points."""
