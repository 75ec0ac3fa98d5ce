"""What every layer uses: array types, checks of settings, random streams, compiling, threads."""
