"""The most that a client may ask for. `GET /plant` states them."""

CONNECTIONS = 400  # well under the usual limit of 1,024 open files, which the store and the link need too
COSTLY_REQUESTS = 32  # under way at once
COSTLY_REQUESTS_PER_CLIENT = 12  # twice the connections of a browser
BODY_BYTES = 65_536
BODY_SECONDS = 10  # for a request's body to arrive
PAGE_SIZE = 10_000  # points of a series, exported rows, or items of a list
THINNED_ROWS = 40_000_000  # in a range that is thinned: over a year at one row a second
TABLE_ROWS = 1_000_000  # what a spreadsheet holds
TABLE_SERIES = 100
FORECAST_STEPS = 10_000
FORECAST_POINTS = 100_000  # steps times series
NOTE_CHARACTERS = 500
FIRST_YEAR = 1900
LAST_YEAR = 2200
