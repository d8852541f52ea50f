"""A PyMC graph as a fast function of independent standard normals."""
