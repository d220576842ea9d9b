"""NumPy formulas recorded as a graph, to be run without Python, differentiated or printed."""
