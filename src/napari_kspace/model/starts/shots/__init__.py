"""The search for the smooth phase of each shot, and for coil maps where the shots hide them."""
