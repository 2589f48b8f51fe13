"""Linear systems in L − shift, preconditioned from the structure of the region and the entries."""
