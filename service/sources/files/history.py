"""The one reader of history files."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path

from service.core.errors import UserError
from service.core.rows import Readings, Rows
from service.core.times import iso
from service.plant.plant import Plant
from service.sources.align import Aligner
from service.sources.files.account import Account, counted
from service.sources.files.formats import explained, tables_of
from service.sources.files.header import NoData
from service.sources.files.layout import find_layout
from service.sources.files.merge import Repeats, readings_from
from service.sources.files.names import Names, folded
from service.sources.files.reader import Reader
from service.sources.files.survey import Survey
from service.sources.files.timeline import Source, Timeline

_CELLS_A_BLOCK = 100_000


class History:
    """Opening reads the files to their end, so a bad file stops the work before it starts.

    `progress` is told the share that has been read. Readings and rows can be taken any number of times.
    """

    def __init__(
        self, plant: Plant, paths: Sequence[Path], progress: Callable[[float], None] = lambda share: None
    ) -> None:
        if not paths:
            raise UserError("no history file was given; name at least one")
        self._plant = plant
        self._names = Names([tag.column or name for name, tag in plant.tags.items()])
        self._account = Account(list(plant.tags))
        self._timeline = Timeline(plant, self._account)
        self._repeats_counted = False
        self._read(self._surveys(expanded(paths)), progress)
        self.start, self.end = self._timeline.start, self._timeline.end

    def _surveys(self, paths: Sequence[Path]) -> list[tuple[Path, Survey]]:
        settings, surveys, passed_over = self._plant.settings.files, [], []
        self._account.files = len(paths)
        for path in paths:
            with explained(path):
                for table in tables_of(path, settings, self._names.wanted):
                    try:
                        layout = find_layout(table, self._names, list(self._plant.tags), settings)
                        surveys.append((path, Survey(table, layout, settings)))
                    except NoData as error:
                        passed_over.append((path, error))
        for path, tables in Counter(path for path, survey in surveys if survey.layout.fields).items():
            if tables > paths.count(path):
                self._account.note(f"{tables} sheets of {path.name} were read; sheet under [files] picks one")
        for path, cause in passed_over:
            if not surveys or not (cause.empty or path in dict(surveys)):
                raise cause
            self._account.note(f"{str(cause).partition(';')[0]}: passed over")
        return surveys

    def _read(self, surveys: Sequence[tuple[Path, Survey]], progress: Callable[[float], None]) -> None:
        plant, account = self._plant, self._account
        forms = [survey.form([other for _, other in surveys], account) for _, survey in surveys]
        sources, offered = [], []
        for file, ((path, survey), form) in enumerate(zip(surveys, forms, strict=True)):
            table, layout = survey.table, survey.layout
            reader = Reader(plant, self._names, table, layout, form, account)
            with explained(path):
                for done, records in reader.records():
                    self._timeline.add(records, file)
                    progress((file + done) / len(surveys))
            on_change = layout.tag is not None or plant.settings.files.empty == "unchanged"
            sources.append(Source(table.name, reader.tags, on_change))
            offered += reader.names
        self._check_columns(sources, offered)
        self._timeline.close(sources)

    def _check_columns(self, sources: Sequence[Source], offered: Sequence[str]) -> None:
        found = {tag for source in sources for tag in source.tags}
        absent = [(name, tag) for at, (name, tag) in enumerate(self._plant.tags.items()) if at not in found]
        if needed := [(name, tag.column or name) for name, tag in absent if not (tag.lab and found)]:
            (name, column), others = needed[0], [name for name, _ in needed[1:]]
            where = f"{sources[0].name} has no" if len(sources) == 1 else "no file has the"
            also = f" (nor for {', '.join(others[:5])}{', …' if len(others) > 5 else ''})" if others else ""
            raise UserError(
                f'{where} column "{column}" for the tag {name}{also}; {self._nearest(column, offered)}: '
                f'write column = "…" under tags.{name}, or add the file that has it'
            )
        for name, tag in absent:
            near = self._nearest(tag.column or name, offered, 0.7)
            self._account.note(f'the lab tag {name} has no column "{tag.column or name}" ({near})')
        for source in sources:
            if not source.tags:
                self._account.warn(f"{source.name} has none of the plant's tags")

    def _nearest(self, column: str, offered: Sequence[str], likeness: float = 0.0) -> str:
        """Another tag's column is offered only if it is very like this one, or nothing else is there."""
        every = {folded(name): name for name in offered}
        free = [key for key, name in every.items() if not self._names.tags(name)]
        for keys, cutoff in ((free, 0.6), (every, max(likeness, 0.6)), (free or every, likeness)):
            if near := get_close_matches(folded(column), keys, 1, cutoff):
                return f'the nearest is "{every[near[0]]}"'
        return "there is none like it"

    def readings(self) -> Iterator[Readings]:
        """In time order, at most one for a tag at one time."""
        repeats = Repeats()
        yield from readings_from(self._timeline.windows(), len(self._plant.tags), repeats)
        self._repeats_counted = True
        if repeats.equal:
            self._account.note(f"{counted(repeats.equal, 'repeated cell')} added nothing and counted once")
        if repeats.first_different is not None:
            self._account.warn(
                f"{counted(repeats.different, 'value')} gave way to another for the same tag and time, "
                f"first at {iso(repeats.first_different)}: the last in the files stands"
            )

    def rows(self, aligner: Aligner | None = None) -> Iterator[Rows]:
        """Blocks of aligned rows, up to the one that takes the last reading."""
        aligner = aligner or Aligner(self._plant)
        most = max(100, min(20_000, _CELLS_A_BLOCK // len(self._plant.tags)))
        for readings in self.readings():
            aligner.add(readings)
            while len(rows := aligner.close(int(readings.time[-1]), most)):
                yield rows
        while len(rows := aligner.close(self._plant.row_at(self.end), most)):
            yield rows

    def account(self) -> str:
        if not self._repeats_counted:
            for _ in self.readings():
                pass
        return self._account.text(self.start, self.end)


def expanded(paths: Sequence[Path]) -> list[Path]:
    """Windows leaves patterns such as *.csv to the program."""
    found: list[Path] = []
    for path in map(Path, paths):
        found += [path] if path.exists() else sorted(path.parent.glob(path.name)) or [path]
    return found
