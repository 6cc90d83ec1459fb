"""Arrays as NumPy, MATLAB and other programs save or print them."""
