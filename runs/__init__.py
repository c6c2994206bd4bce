"""What a run records, the folder that holds it, and the measures taken from it."""
