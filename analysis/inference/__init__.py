"""Find the reactions that a firmware follows, from its robots' changes of state."""
