"""What lets the engine run a Python controller as it runs firmware."""
