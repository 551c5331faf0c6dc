"""Textbook SRAMS, row by row: the reference mode. Its limits assume that rows are independent."""

import numpy as np

from filters.arrays import Codes, Floats, Ints
from filters.jit.compiled import inner, kernel
from filters.jit.struct import Records, Struct, new_records
from filters.validation.checks import Source
from filters.validation.findings import Finding, Kind, Trust
from filters.validation.srams import FILTER_GAIN, MEMORY, WINDOW, Design, chi_square

SENSOR_INDICES = ("fsr", "glr", "cusum", "cvi")  # of the residual that is blind to the sensor
FSR, GLR, CUSUM, CVI = range(4)
WORST_REBUILD = 0.5


class Reading(Struct):
    mean: float
    scale: float
    rebuilt_sd: float
    repair: float
    actuator: float


class Limits(Struct):
    spe: float
    mean: float
    variance: float


@inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def _squared_error(basis: Floats, z: Floats) -> float:
    total = 0.0
    for row in range(len(basis)):
        total += _dot(basis[row], z) ** 2
    return total


@inner
def _index_sets(blind: Floats, filtered: Floats, recent: Floats, limits: Limits, indices: Floats) -> None:
    for each in range(len(blind)):
        total = squares = 0.0
        for row in range(WINDOW):
            total, squares = total + recent[row, each], squares + recent[row, each] ** 2
        indices[FSR, each] = _dot(blind[each], filtered) ** 2 / (FILTER_GAIN * limits.mean)
        indices[GLR, each] = total**2 / (WINDOW * limits.mean)
        indices[CUSUM, each] = np.sqrt(indices[GLR, each])
        indices[CVI, each] = (squares - total**2 / WINDOW) / limits.variance


@inner
def _only_quiet(index: Floats, start: int, stop: int) -> int:
    """The one set whose index stays under 1; -1 if there is none, -2 if there are several."""
    found = -1
    for each in range(start, stop):
        if index[each] < 1:
            found = each if found == -1 else -2
    return found


@inner
def _identify(indices: Floats, count: int) -> tuple[int, int]:
    """The set to blame and the kind of fault. The variance index speaks only where the mean's does not."""
    single = _only_quiet(indices[FSR], 0, count)
    noisy = _only_quiet(indices[CVI], 0, count)
    pair = _only_quiet(indices[FSR], count, indices.shape[1])
    if single >= 0:
        return single, Kind.BIAS.value
    if noisy >= 0:
        return noisy, Kind.NOISY.value
    if single == -1 and pair >= 0:
        return pair, Kind.BIAS.value
    return -1, Kind.PROCESS.value if single == -1 else Kind.AMBIGUOUS.value


@inner
def fault_of(projector: Floats, z: Floats, i: int, other: int) -> float:
    """Sensor i's entry of the least-squares fault estimate for it and `other`, which may be itself."""
    if other == i:
        return float(_dot(projector[i], z) / projector[i, i])
    determinant = projector[i, i] * projector[other, other] - projector[i, other] ** 2
    own = projector[other, other] * _dot(projector[i], z) - projector[i, other] * _dot(projector[other], z)
    return float(own / determinant)


@inner
def _blame(reading: Reading, fault: float, kind: int, since: float, finding: Finding) -> None:
    finding.kind, finding.since, finding.alarm, finding.size = kind, since, 1.0, fault
    if reading.actuator:
        finding.kind = Kind.ACTUATOR.value
    elif reading.repair and np.isfinite(fault):
        finding.trust, finding.sd, finding.fault = Trust.REBUILT.value, reading.rebuilt_sd, fault
        finding.value -= fault
    else:
        finding.trust, finding.fault = Trust.SUSPECT.value, fault


@kernel
def _follow_rows(
    time: Ints,
    source: Codes,
    findings: Records[Finding],
    columns: Ints,
    group_column: int,
    readings: Records[Reading],
    limits: Records[Limits],
    basis: Floats,
    projector: Floats,
    blind: Floats,
    sets: Ints,
    filtered: Floats,
    recent: Floats,
    progress: Floats,
    z: Floats,
    indices: Floats,
    out: Floats,
) -> None:
    count = len(z)
    for row in range(len(time)):
        is_whole = True
        for i in range(count):
            z[i] = (findings[row, columns[i]].value - readings[i].mean) / readings[i].scale
            is_whole = is_whole and abs(z[i]) < 1e100 and not source[row, columns[i]] & Source.IDLE.value
        if not is_whole:
            continue
        for i in range(count):
            filtered[i] = MEMORY * filtered[i] + (1 - MEMORY) * z[i]
        for each in range(len(blind)):
            recent[int(progress[0]), each] = _dot(blind[each], z)
        progress[0] = (progress[0] + 1) % WINDOW
        _index_sets(blind, filtered, recent, limits[0], indices)
        out[row, 0] = _squared_error(basis, z) / limits[0].spe
        out[row, 1] = _squared_error(basis, filtered) / (FILTER_GAIN * limits[0].spe)
        for i in range(count):
            own = fault_of(projector, filtered, i, i) ** 2 * projector[i, i] / (FILTER_GAIN * limits[0].spe)
            findings[row, columns[i]].index = own
            for which in range(len(indices)):
                out[row, 2 + len(indices) * i + which] = indices[which, i]

        blamed, kind = _identify(indices, count) if out[row, 1] > 1 else (-2, Kind.NONE.value)
        if blamed != progress[1] or progress[2] == 0:
            progress[1], progress[2] = blamed, time[row]
        if blamed == -1:
            whole = findings[row, group_column]
            whole.kind, whole.since, whole.alarm = kind, progress[2], 1.0
        for member in range(2 if blamed >= count else 1 if blamed >= 0 else 0):
            i, other = sets[blamed, member], sets[blamed, 1 - member]
            fault = fault_of(projector, z, i, other) * readings[i].scale
            _blame(readings[i], fault, kind, progress[2], findings[row, columns[i]])


class Textbook:
    """As `Monitor`. It needs every sensor, and says nothing of a row that lacks one."""

    def __init__(self, design: Design, readings: Records[Reading], columns: Ints, group_column: int) -> None:
        """`readings` need no `rebuilt_sd`; their `repair` is narrowed to what the design can rebuild."""
        readings = readings.copy()
        readings["rebuilt_sd"] = np.sqrt(np.abs(design.unexplained)) * readings["scale"]
        readings["repair"] *= design.unexplained <= WORST_REBUILD
        sets = design.suspects()
        blind = np.array([row / np.sqrt(variance) for row, variance in map(design.structured, sets)])
        if len(design.basis) < 2:  # one relation cannot be made blind to a sensor and still see the rest
            blind[:] = 0
        limits = new_records(Limits, 1)
        limits[0] = (design.spe_limit, chi_square(1), chi_square(WINDOW - 1))
        members = np.array([(each[0], each[-1]) for each in sets], np.int64)
        self._fixed = (
            columns,
            group_column,
            readings,
            limits,
            design.basis,
            design.projector,
            blind,
            members,
        )
        self.memory = {
            "filtered": np.zeros(len(columns)),  # z, exponentially filtered
            "recent": np.zeros((WINDOW, len(sets))),  # the last structured residuals, in their own sds
            "course": np.zeros(3),  # the next row of `recent`; the last row's verdict; its start
        }
        self._scratch = (np.zeros(len(columns)), np.zeros((len(SENSOR_INDICES), len(sets))))

    def run(self, time: Ints, source: Codes, findings: Records[Finding]) -> Floats:
        """For each row the SPE, the filtered SPE, and then each sensor's indices, all with 1 as the limit."""
        out = np.full((len(time), 2 + len(SENSOR_INDICES) * len(self.memory["filtered"])), np.nan)
        state = (self.memory["filtered"], self.memory["recent"], self.memory["course"])
        _follow_rows(time, source, findings, *self._fixed, *state, *self._scratch, out)
        return out
