"""Where robots start, and whether there is room for them."""
