"""Two-step GMM, SMM and indirect inference: growth first, then prices."""
