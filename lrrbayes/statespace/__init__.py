"""What follows from a linear system: autocovariances, fourth moments and the Kalman filter."""
