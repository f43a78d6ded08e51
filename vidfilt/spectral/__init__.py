"""Block transforms: the lazy Spectrum, the vector kernel and its NumPy reference."""
