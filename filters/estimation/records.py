"""The three records that the kernels share: the fixed `System`, the changing `Belief`, and scratch `Work`.

The filter's vector z holds, in order, the model's states, the estimated parameters, the probes' offsets,
their correlated noise and their lagged values (together the `core`), and one error for each input. Noise and
input errors are in units of their sd. An input's error is a state because it enters this row's outputs and
the next step alike, and because an upstream stage's error lasts.
"""

from typing import Annotated, NamedTuple

import numpy as np

from filters.arrays import Floats, Ints
from filters.estimation.capacity import MODEL_OUT, POINTS, SENSORS, UNKNOWNS, VARIABLES
from filters.jit.struct import Shape, StoredAs, Struct

# How a Gaussian filter carries the covariance.
EXTENDED, STATE_DEPENDENT, UNSCENTED = 0, 1, 2

Vector = Annotated[Floats, Shape(UNKNOWNS)]  # by element of z, or by input
IntVector = Annotated[Ints, Shape(UNKNOWNS)]
Matrix = Annotated[Floats, Shape(UNKNOWNS, UNKNOWNS)]
Points = Annotated[Floats, Shape(UNKNOWNS, POINTS)]
ByProbe = Annotated[Floats, Shape(SENSORS)]
IntByProbe = Annotated[Ints, Shape(SENSORS)]


class System(Struct):
    # The addresses of `Equations`.
    rates: int
    derive: int
    running: int
    after_event: int
    factors: int

    kind: int
    states: int
    reported: int  # the states and the parameters
    lasting: int  # those and the offsets
    core: int
    outputs: int
    drives: int
    events: int
    probes: int
    variables: int
    points: int
    gate: bool
    adaptive: bool
    curved: bool  # some reading or output is not linear in z
    referenced: bool  # the Jacobians are taken at `belief.reference`
    averages: bool  # some input is a mean over the step before its row
    period: float
    window: float  # after which `excitation.review` runs
    stride: float
    lab_memory: float
    caution_time: float
    step_limit: float
    values: Annotated[Floats, Shape(VARIABLES)]

    # For each element of z. `low` and `high` bound its variable, and `floor` and `ceiling` the element
    # itself, which differ for a logarithm.
    variable: IntVector  # -1 for one that the model does not see
    log: IntVector
    start: Vector
    sd: Vector
    walk: Vector
    jump: Vector
    event_sd: Vector
    low: Vector
    high: Vector
    floor: Vector
    ceiling: Vector
    scale: Vector  # its order of size
    informed_by: IntVector  # a bit for each probe that may move it
    held_by: IntVector  # the orders under which a parameter learns nothing
    widest: Vector  # the variance at which a random walk stops

    # For each input.
    event: IntVector
    average: IntVector
    memory: Vector

    # For each probe.
    target: IntByProbe
    offset: IntByProbe  # a position in z, or -1
    coloured: IntByProbe  # likewise
    lagged: IntByProbe  # likewise
    unchecked: IntByProbe  # the first of the unchecked probes on its target, or -1 if it is none of them
    lag: ByProbe
    correlation_time: ByProbe
    sampled: IntByProbe
    trusted: IntByProbe
    noise: ByProbe
    relative_noise: ByProbe


class Information(Struct):
    """For each parameter, running means of the precision that a period adds, and of its effect."""

    continuous: Annotated[Vector, StoredAs("information")]
    lab: Annotated[Vector, StoredAs("lab_information")]
    effect: Vector  # on the states' rates, now
    usual_effect: Vector


class HeldInputs(Struct):
    value: Annotated[Vector, StoredAs("u")]  # when the process last ran
    seen: Annotated[Vector, StoredAs("u_seen")]  # the latest, also in a stop
    sd: Annotated[Vector, StoredAs("u_sd")]
    missing: Annotated[Vector, StoredAs("u_held")]
    mean: Annotated[Vector, StoredAs("u_mean")]
    variance: Annotated[Vector, StoredAs("u_spread")]
    increment_variance: Annotated[Vector, StoredAs("u_stride")]


class Cusum(Struct):
    high: Annotated[ByProbe, StoredAs("rise")]
    low: Annotated[ByProbe, StoredAs("fall")]


class Scatter(Struct):
    """How much noisier each probe is than its settings say."""

    last_innovation: ByProbe
    excess: ByProbe  # a variance
    readings: ByProbe  # that it is the mean of, each counted by its weight


class Window(Struct):
    """What would be believed of the parameters and offsets had no reading come since the window began."""

    elapsed: float
    x: Vector
    P: Matrix


class Belief(Struct):
    n: int  # the elements of z in use; exact inputs need none
    started: bool
    resting: bool
    reference_age: int  # rows since it was last put at x
    x: Vector
    reference: Vector
    conditional: Vector  # with particles: an offset's variance given the particle
    information: Information
    inputs: HeldInputs
    cusum: Cusum
    scatter: Scatter
    P: Matrix
    window: Window


class Row(Struct):
    """The row in hand."""

    orders: int
    input: Vector
    input_sd: Vector
    error_kept: Vector  # the share of each input's old error that remains
    reading: ByProbe
    reading_sd: ByProbe
    use: IntByProbe
    lag_kept: ByProbe  # the share of each probe's last value that remains
    prior_prediction: ByProbe  # of each reading, before a step widens the belief
    prior_prediction_variance: ByProbe
    widening: Vector  # the variance that a step adds to each element
    mean_before: Vector  # of each parameter, before the update
    variance_before: Vector
    input_before: Vector


class Integration(Struct):
    origin: Points
    change: Points
    level: Vector
    slope: Vector
    A: Matrix  # the rates' Jacobian, or their factorisation
    F: Matrix  # the step's Jacobian
    product: Matrix


class IteratedUpdate(Struct):
    prior_x: Vector
    prior_P: Matrix
    last_at: Vector
    linear: ByProbe  # the readings that the last linearisation expects at the new estimate
    PH: Vector
    gain: Vector


class Factorisation(Struct):
    distance: Vector
    point: Vector
    residual: Vector
    jacobian: Matrix


class SigmaPoints(Struct):
    L: Matrix
    shift: Vector


class HInfinity(Struct):
    scaled: Matrix
    eigenvectors: Matrix
    gains: Matrix


class Retraction(Struct):
    direction: Vector
    gain: Vector
    conditioned: Matrix  # for each held combination, its covariances given those before it, over its sd
    L: Matrix
    free: IntVector
    inverse: Matrix
    ratio: Matrix
    eigenvectors: Matrix


class Resampling(Struct):
    mean: Vector
    new_mean: Vector
    covariance: Matrix
    L: Matrix
    new_L: Matrix


class Work(Struct):
    flags: int
    nis: float
    log_variance: float
    row: Row

    # A batch of points: as elements of z, as the model's variables, and what the model returned.
    Z: Points
    values: Annotated[Floats, Shape(VARIABLES, POINTS)]
    model_out: Annotated[Floats, Shape(MODEL_OUT, POINTS)]
    delta: Vector  # the steps of a finite difference
    point_of: IntVector  # the point that takes each step

    # Near z = at, the outputs are y + C (z - at), and the readings are expected + H (z - at).
    at: Vector
    y: Vector
    C: Matrix
    y_shift: Vector  # the mean of y, less its value at the mean
    y_variance: Vector
    y_linearisation_variance: Vector
    expected: ByProbe
    H: Annotated[Floats, Shape(SENSORS, UNKNOWNS)]
    linearisation_variance: ByProbe
    R: ByProbe
    added_noise: ByProbe  # the part of R that the settings do not state
    coloured_sd: ByProbe
    predicted: ByProbe
    variance: ByProbe  # of the innovation

    integration: Integration
    update: IteratedUpdate
    factorisation: Factorisation
    sigma: SigmaPoints
    hinf: HInfinity
    retraction: Retraction
    resampling: Resampling


class Particles(NamedTuple):
    """A particle filter's own state, and its scratch arrays. The last axis runs over particles."""

    z: Floats  # for an offset, its mean given the particle; `belief.conditional` holds the variance
    weight: Floats
    random: np.random.Generator
    spare: Floats
    outputs: Floats
    expected: Floats  # each probe's reading
    fit: Floats
    trial: Floats
    guide: Floats  # a Gaussian filter's covariance, and its mean as the last row
    pull: Floats  # one number: how far the next resampling goes towards the guide
