"""What the user passed, checked and turned into arrays."""
