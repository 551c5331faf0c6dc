"""A soft sensor learned from history: a Kalman filter on regression weights and wandering biases."""
