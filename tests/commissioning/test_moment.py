"""Times given as options, around the clock changes."""

from zoneinfo import ZoneInfo

import pytest

from service.cli.moment import parse_moment
from service.core.errors import UserError
from service.core.times import iso

ZONE = ZoneInfo("Europe/Brussels")


@pytest.mark.parametrize(
    ("text", "cause"), [("2025-03-30T02:30", "does not exist"), ("2025-10-26T02:30", "comes twice")]
)
def test_a_skipped_or_repeated_hour_is_refused(text, cause):
    with pytest.raises(UserError, match=f"--start: .* {cause} in Europe/Brussels"):
        parse_moment("--start", text, ZONE)


@pytest.mark.parametrize(
    ("text", "utc"),
    [("2025-10-26T02:30+01:00", "2025-10-26T01:30:00Z"), ("2025-07-01", "2025-06-30T22:00:00Z")],
)
def test_an_offset_counts_and_otherwise_the_plant_s_zone(text, utc):
    assert iso(parse_moment("--start", text, ZONE)) == utc
