"""The step of a root search, for models whose equations are implicit."""


def next_guess(x: float, f: float, x_before: float, f_before: float, low: float, high: float) -> float:
    """The secant through the last two points, or the middle of the bracket where the secant leaves it."""
    if f != f_before:
        secant = x - f * (x - x_before) / (f - f_before)
        if low <= secant <= high:
            return secant
    return 0.5 * (low + high)
