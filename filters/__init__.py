"""Mathematics on arrays: state estimators and sensor validation."""
