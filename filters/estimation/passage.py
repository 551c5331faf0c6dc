"""The former name of `first_passage`."""

from filters.estimation.first_passage import passage_times

__all__ = ["passage_times"]
