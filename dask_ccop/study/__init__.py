"""What to compute, and the pure function that computes one block of it."""
