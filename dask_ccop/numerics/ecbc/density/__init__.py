"""The smooth ECBCs that give the default its density, and join the blend's mixture."""
