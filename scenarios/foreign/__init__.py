"""Turn the files of ARGoS and Kilombo into scenarios."""
