"""Sets of sample statistics, and the exact and simulated engines that match them."""
