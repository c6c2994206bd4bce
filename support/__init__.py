"""What several folders need and none owns: the cache, text files, signals, numba and the like."""
