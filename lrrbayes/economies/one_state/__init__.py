"""What the economies with one state and prices that are not log-linear share."""
