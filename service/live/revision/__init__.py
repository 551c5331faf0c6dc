"""Computing stored results again after a late entry."""
