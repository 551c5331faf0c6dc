"""Where readings come from, and how they become rows."""
