"""The sizes beyond which a file is refused. Each is far above what a plant's export has."""

from service.core.errors import UserError
from service.core.times import iso, spoken

LINE = 1_000_000  # characters: ten thousand columns with names of a hundred letters
COLUMNS = 20_000
ROWS = 400_000_000  # twelve years of seconds
SPARSE_ROWS, ROWS_A_ROW = 20_000_000, 10_000  # above the first, no more than the second for each row read
CELLS = 30_000_000  # of a sheet's used range, which is held in memory
SPARSE_CELLS, CELLS_A_CELL = 1_000_000, 50  # above the first, no more than the second for each filled cell
EXPANDED, EXPANSION = 50_000_000, 200  # bytes, and times the packed size; exports shrink 5 to 50 times


def check_expansion(file: str, packed: int, expanded: int, cure: str) -> None:
    if expanded > max(EXPANDED, EXPANSION * packed):
        raise UserError(
            f"{file} expands to over {EXPANDED // 10**6} MB and over {EXPANSION} times its size, "
            f"which no export does; {cure}"
        )


def check_span(start: int, end: int, period: int, rows_read: int) -> None:
    rows = (end - start) // period + 1
    if rows > (most := min(ROWS, max(SPARSE_ROWS, ROWS_A_ROW * rows_read))):
        raise UserError(
            f"the history spans {spoken(end - start)}, from {iso(start)} to {iso(end)}, which at a period of "
            f"{spoken(period)} makes {_rounded(rows)} rows, and the limit is {_rounded(most)}; "
            "correct a wrong date, lengthen period under [plant], or export less"
        )


def _rounded(number: int) -> str:
    return f"{number / 1e9:,.1f} billion" if number >= 1e9 else f"{number / 1e6:.0f} million"
