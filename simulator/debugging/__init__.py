"""Stop a simulation at a line of firmware or at a store, and let it go on."""
