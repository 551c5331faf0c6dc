"""The one reader of history files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from service.core.errors import UserError, suggest
from service.core.rows import Readings, Rows
from service.core.times import iso
from service.plant.learned import dispensable_tags
from service.plant.plant import Plant
from service.sources.align import Aligner
from service.sources.files.account import Account, counted
from service.sources.files.formats import explained, tables_of
from service.sources.files.header import NoData
from service.sources.files.layout import find_layout
from service.sources.files.merge import readings_from
from service.sources.files.names import Names, folded, squeezed
from service.sources.files.reader import Reader
from service.sources.files.sections import Section
from service.sources.files.stamps import holds_time
from service.sources.files.survey import Survey
from service.sources.files.table import Table
from service.sources.files.timeline import Source, Timeline
from service.sources.files.units import Units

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
        self._names = Names(["" if tag.formula else tag.column or name for name, tag in plant.tags.items()])
        self._account = Account(list(plant.tags))
        self._timeline = Timeline(plant, self._account)
        self._repeats_counted = False
        self._surveys: list[tuple[Path, Survey]] = []
        self._sheets: dict[str, None] = {}
        self._choices: dict[str, dict[str, None]] = {}
        self._open(expanded(paths))
        self._read(progress)
        self.start, self.end = self._timeline.start, self._timeline.end

    def _open(self, paths: Sequence[Path]) -> None:
        plant, passed_over = self._plant, []
        self._account.files = len(paths)
        sheets = {tag.sheet for tag in plant.tags.values() if not tag.formula}
        for path in paths:
            with explained(path):
                for table in tables_of(path, plant.settings.files, self._names.wanted, sheets):
                    self._sheets.update({table.sheet: None} if table.sheet else {})
                    try:
                        self._survey(path, table)
                    except NoData as error:
                        passed_over.append((path, error))
            read = {each.table.sheet for own, each in self._surveys if own == path and each.layout.fields}
            if len(read) > 1 and sheets == {None}:
                self._account.note(
                    f"{len(read)} sheets of {path.name} were read; sheet under [files] picks one"
                )
        for path, cause in passed_over:
            if not self._surveys or not (cause.empty or path in dict(self._surveys)):
                raise cause
            self._account.note(f"{str(cause).partition(';')[0]}: passed over")

    def _survey(self, path: Path, table: Table, is_rest: bool = False) -> None:
        """The table, and the sections that follow it as far as the survey comes upon them."""
        plant, settings = self._plant, self._plant.settings.files
        sheets = [tag.sheet or (settings.sheet if table.sheet else None) for tag in plant.tags.values()]
        sought = Names(
            [
                name if sheet in (None, table.sheet) else ""
                for name, sheet in zip(self._names.wanted, sheets, strict=True)
            ]
        )
        while True:
            try:
                section = Section(table, *find_layout(table, sought, plant.tags, settings))
            except NoData as error:
                if is_rest and (error.empty or not any(map(holds_time, table.head))):
                    return self._account.note(f"{table.name} ends with a table without times: passed over")
                raise
            self._surveys.append((path, Survey(section, settings)))
            if section.end is None:
                return None
            table, is_rest = self._rest(section, section.end), True

    def _rest(self, section: Section, end: int) -> Table:
        self._account.note(f"{section.table.name}: the header changes at line {end + 1}")
        return section.table.after(end)

    def _read(self, progress: Callable[[float], None]) -> None:
        plant, account, surveys = self._plant, self._account, self._surveys
        sources, offered, units = [], [], Units(plant, account)
        forms = [survey.form([other for _, other in surveys], account) for _, survey in surveys]
        for file, (path, survey) in enumerate(surveys):  # which grow if a header changes far down
            section, table = survey.section, survey.table
            form = forms[file] if file < len(forms) else survey.form([each for _, each in surveys], account)
            reader, end_was_known = Reader(plant, section, form, units, account), section.end is not None
            with explained(path):
                for done, records in reader.records():
                    self._timeline.add(records, file)
                    progress((file + done) / len(surveys))
                if section.end is not None and not end_was_known:
                    self._survey(path, self._rest(section, section.end), True)
            on_change = survey.layout.tag is not None or plant.settings.files.empty == "unchanged"
            sources.append(
                Source(table.name, reader.tags, on_change, (str(path), table.sheet) if table.sheet else None)
            )
            offered += reader.names
            self._choices |= reader.choices
        self._check_columns(sources, offered)
        self._timeline.close(sources)

    def _check_choice(self, name: str) -> None:
        """Of a tag that was not found: say so if that is for its `sheet` or its `where`."""
        tag = self._plant.tags[name]
        if tag.sheet and tag.sheet not in self._sheets and (self._sheets or not tag.lab):
            raise UserError(
                f'tags.{name}.sheet: no file has the sheet "{tag.sheet}"; {suggest(tag.sheet, self._sheets)}'
            )
        titles = [title for _, survey in self._surveys for title in survey.layout.header if title]
        for column, value in tag.where.items():
            values = [
                each
                for title, own in self._choices.items()
                if squeezed(title) == squeezed(column)
                for each in own
            ]
            if squeezed(column) not in map(squeezed, titles):
                cause = f'tags.{name}.where: no file has the column "{column}"; {suggest(column, titles)}'
            elif values and folded(str(value)) not in map(folded, values):
                cause = (
                    f'tags.{name}.where: no row has "{value}" under {column}; {suggest(str(value), values)}'
                )
            else:
                continue
            if not (tag.lab and self._account.rows):
                raise UserError(cause)
            self._account.warn(cause)

    def _check_columns(self, sources: Sequence[Source], offered: Sequence[str]) -> None:
        found = {tag for source in sources for tag in source.tags}
        tags = enumerate(self._plant.tags.items())
        absent = [(name, tag) for at, (name, tag) in tags if at not in found and not tag.formula]
        for name, _ in absent:
            self._check_choice(name)
        spare = dispensable_tags(self._plant)
        if needed := [(n, tag.column or n) for n, tag in absent if not ((tag.lab or n in spare) and found)]:
            (name, column), others = needed[0], [name for name, _ in needed[1:]]
            where = f"{sources[0].name} has no" if len(sources) == 1 else "no file has the"
            also = f" (nor for {', '.join(others[:5])}{', …' if len(others) > 5 else ''})" if others else ""
            raise UserError(
                f'{where} column "{column}" for the tag {name}{also}; {self._nearest(column, offered)}: '
                f'write column = "…" under tags.{name}, or add the file that has it'
            )
        for name, tag in absent:
            near = self._nearest(tag.column or name, offered, 0.7)
            lack = f'tag {name} has no column "{tag.column or name}" ({near})'
            if tag.lab:
                self._account.note(f"the lab {lack}")
            else:
                self._account.warn(f"the {lack}, so the learned stages go without it")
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
        repeats = replace(self._timeline.thinned)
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
