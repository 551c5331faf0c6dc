"""Training the learned stages."""
