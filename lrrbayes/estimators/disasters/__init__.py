"""Power utility with rare disasters (Grammig and Sönksen 2014).

Equation numbers in this package are the paper's.
"""
