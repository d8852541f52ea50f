"""When a search for a design point stops, in NumPy and in machine code alike."""

MAX_ITERATIONS = 200
PATIENCE = 12  # iterations that other starts get once every entry has a design point
MAX_DISTANCE = 500.0
ON_SURFACE, ALIGNED = 1e-6, 1e-4
SAME_POINT = 0.1  # squared distance
DIFFERENCE_STEP = 1e-5
