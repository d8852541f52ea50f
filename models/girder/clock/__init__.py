"""The girder through time: pits deepen, and wires that are whole today break."""
