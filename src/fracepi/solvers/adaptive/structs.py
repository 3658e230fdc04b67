"""The memory that the adaptive engine works in, and the codes by which it reports.

The engine solves, for each state,

    y(t) = y0 + a [g(t, y) - c g(0, y0)] + b I^beta g (t).

A delay or a stay has a kernel of its own instead. The engine allocates nothing and keeps all its
state here, so a run can pause and resume.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from fracepi.solvers.jit.structs import (
    WIDTH,
    Floats,
    Integers,
    LanesArray,
    OneInteger,
    OneLanes,
    StateLanes,
)

# Modes come in blocks of eight, at two to the octave. Steps go down to 2^-SMALLEST_OCTAVE of the
# horizon, which orders and fractal dimensions near 0.02 need.
SMALLEST_OCTAVE = 800
MOST_BLOCKS = SMALLEST_OCTAVE // 4 + 8
NOTES = 4
LADDER_RUNGS = 160
LADDER_WORDS = LADDER_RUNGS * (2 * WIDTH + 1)

# Report.status
FINISHED, PAUSED, INTERRUPTED, NOT_FINITE, NO_ROOT, STEP_UNDERFLOW, NO_JUMP, STALLED = range(8)
RUNNING = -1
HALTED = -2  # for events
WANTS_MATRIX = -3
REPEAT = -4  # from the start, with the whole tail ahead of a front
# The iterations that are wasted before the engine asks what a better matrix would cost.
FIRST_PRICE = 30.0

# Commands to the engine. REOPEN answers a halt at which something happened.
BEGIN, RESUME, SKIP, REOPEN = range(4)

# After eight values of each switch come three rows: the side that each was last on, and for a
# trigger its value at the step's start and the margin by which it must pass zero.
SIDE, VALUE_BEFORE, MARGIN, SWITCH_WORDS = range(WIDTH, WIDTH + 4)

# Bits of Report.diagnostics
TURNED_NEGATIVE, FELL_WHILE_FED, LARGE_JUMP, BEYOND_POLE, GREW_FROM_TAIL = 1, 2, 4, 8, 16

# What is kept about each watched series: its highest value and when that is; the length of the
# step that held it, if that step was allowed more than the tolerance, or else infinity; and its
# values at the start and after the initial jump.
PEAK_WORDS = 5
HEIGHT, WHEN, ROUGH_STEP, AT_START, AFTER_JUMP = range(PEAK_WORDS)
WORDS_PER_EXPRESSION = 3 * WIDTH

# Solver.role. From OUTFLOW on, a state is a value and not an integral. ALGEBRAIC is a lag of 0.
PLAIN, STAYING, OUTFLOW, DELAYED, ALGEBRAIC = range(5)
SERIES_WORDS = WIDTH + 1
# Sums of lags that differ by this share are one time.
SAME_ECHO = 1e-13

FloatPerState = Annotated[Floats, lambda states: states]
IndexPerState = Annotated[Integers, lambda states: states]
Modes = Annotated[LanesArray, lambda states: states * WIDTH * MOST_BLOCKS]
MatrixPerState = Annotated[LanesArray, lambda states: states * WIDTH * WIDTH]
TwoLanes = Annotated[LanesArray, lambda _: 2 * WIDTH]
Ladders = Annotated[Floats, lambda _: 3 * LADDER_WORDS]


class Lag:
    """The states `Solver.delayed[first:stop]`, which share a lag."""

    lag: float
    first: int
    stop: int
    reading: int  # the past step that is being read
    output: int  # the first output that is more than a lag ahead


class StayLayout:
    """A stay's states, and which modes are its own."""

    state: int
    outflow: int
    removal: int
    first: int
    stop: int
    has_bound: int
    trough: float  # its least value that the tail's error has tainted, or 0; -1 once that has grown


class Mode:
    """One term of a stay: four complex numbers."""

    rate_real: float
    rate_imag: float
    weight_real: float
    weight_imag: float
    real: float
    imag: float
    next_real: float  # at the end of the step being tried
    next_imag: float


class PastStep:
    """A row of the ring. SERIES_WORDS follow for each delayed state of each track."""

    start: float  # of its stretch
    elapsed: float
    step: float


class Ring:
    """The steps that a lag may still read. The engine pauses when it is full."""

    address: int
    words: int
    step_words: int
    capacity: int
    oldest: int
    newest: int
    is_carried: int  # whether it holds the past of an earlier piece
    goes_on: int  # whether a break at the end belongs to a later piece


class NewtonMatrix:
    """Where the entries of the Jacobian and of the factors lie. Both are stored by columns."""

    is_complete: int  # whether it has all that the states' rates read
    holds_sums: int  # whether differences leave long sums out; that takes the last lane
    work: int  # operations to find and factor it
    colours: int
    colour: Integers  # of each column, or -1; those of one colour share no row
    starts: Integers  # of the Jacobian's columns, in `rows`
    rows: Integers
    order: Integers  # the states, as pivots
    ranks: Integers  # each state's place among them
    # Where each pivot's column starts in `factor_rows`. U and L lie apart, as each is read alone.
    uppers: Integers  # A column of U ends with the diagonal.
    lowers: Integers
    factor_rows: Integers


class Request:
    """What Python asks for. In memory a job is this, a `Reply`, the notes and the inputs.

    The notes are NOTES rows of one number per state: y(0+), the most negative value, since when,
    and the deepest fall. The inputs are the stretches' edges, their choices of constants, atol and
    its floor; room for the switches; then for each track (a, b, beta, nu) by state, y0, and its
    sets of constants. The tables come last: each `Lag`, each `StayLayout`, the delayed states,
    and each track's `Mode`s.
    """

    next_job: int  # bytes from this job to the next; 0 for the last
    rhs: int  # address of rhs(t, y, constants, out, lanes), which sets *lanes = 0 when done
    switches: int  # address of a like function that gives what each `step` of the state tests
    switch_count: int
    triggers: int  # the last switches are the conditions of events
    halts: int  # whether to stop for events on both sides of each break, and at triggers
    size: int  # states, accumulators included
    accumulators: int  # the last states are plain integrals, reported per output interval
    hidden: int  # so many states before those raise no diagnostics
    lags: int
    delays: int  # states with a lag above 0
    stays: int
    modes: int  # of one track's stays
    ring: Ring
    tables: int  # bytes from this job to its tables
    tracks: int
    stretches: int
    constants: int  # numbers in one set of constants
    track_words: int  # inputs for one track
    is_continued: int  # whether another run starts from this one's end
    continuous: int  # c in the integral equation
    reads_time: int  # whether to look for undeclared jumps of the right-hand side in t
    newton: int  # whether to use Newton's method from the first step
    step_work: int  # operations in one attempt, without those on the matrix
    step_budget: int  # a run that would need more steps has stalled
    rtol: float
    origin: float
    longest_step: float
    resolution: float  # steps down to this length are fully accurate, wherever the outputs are
    watched: int  # series whose peaks are wanted: none, or the states and then some expressions
    watch: int  # address of a function like `rhs` that gives those expressions
    watch_parts: int  # they are searched in at least this many parts of the run
    times: Floats
    outputs: int
    results: Floats  # [track][state][output]
    peaks: Floats  # PEAK_WORDS for each watched series, then room for the expressions


@dataclass(slots=True)
class Reply:
    """What the engine answers."""

    status: int
    culprit: int  # the state most to blame for a failure
    diagnostics: int
    steps: int
    rejected: int
    evaluations: int
    time: float


class Track:
    """One solution. The first chooses the mesh; the others are nearby problems that follow it."""

    a: FloatPerState
    b: FloatPerState
    beta: FloatPerState
    nu: FloatPerState
    constants: Floats
    all_constants: Floats
    results: Floats
    has_memory: int
    has_weight: int
    has_jumps: int

    state: FloatPerState  # y at the start of the step
    slope: FloatPerState  # g there
    accumulator: FloatPerState  # what an accumulator has gathered since the last output

    group: IndexPerState  # the first state of a run of states that share beta
    local: MatrixPerState  # W by group, in columns
    gain: FloatPerState  # b h^beta
    weight: StateLanes  # the fractal weight
    history: StateLanes  # H: what y would be if g vanished on this step
    stage: StateLanes  # Y = H + a G + b h^beta W G
    rate: StateLanes  # G
    last_rate: StateLanes  # G on the last accepted step

    base: FloatPerState  # y0 - a c g0, plus the mode of rate zero
    base_weight: FloatPerState
    modes: Modes  # [block][state]
    mode_weights: Modes  # by group
    weighted_blocks: int

    stay_modes: int  # address of its first `Mode`
    first_series: int  # where its part of a `PastStep` begins


class Solver:
    """The mesh, the linear algebra and the watch on the first track."""

    job: int  # the address of the job in hand
    request: Request
    reply: Reply
    edges: Floats
    tracks: int  # address of the first Track
    lanes_wanted: OneInteger
    atol: Floats
    given_floor: Floats  # below atol for a seed
    atol_floor: FloatPerState  # the same, until following it proves hopeless
    switch_values: Floats  # SWITCH_WORDS for each switch
    lead_constants: Floats  # where Python writes the constants after an event
    after_event: FloatPerState  # and the state
    due: Annotated[Floats, lambda _: 1]  # and when to halt at the latest
    has_crossed: int  # whether a halt is on the far side of its break

    stretch: int
    start: float  # of the stretch between breaks that is being solved
    end: float
    elapsed: float  # since `start`; kept apart from it so that tiny steps stay exact
    earliest: float  # the right-hand side is evaluated strictly between breaks
    latest: float
    next_output: int
    wanted_step: float
    step: float
    last_step: float
    last_error: float
    failures: int  # attempts in a row that were not accepted
    last_failure: int
    checkpoint: float
    graded: int  # whether followers may be singular after a break, even if the first is not

    any_memory: int
    slowest_rung: int  # the slowest mode has rate 2^(slowest_rung/2)
    live_blocks: int
    ladders: Ladders
    ladders_ready: int
    ladder: Floats
    first_rung: int  # where the slowest mode stands on `ladder`

    from_zero: IndexPerState  # whether the state was zero at `start`
    guards_zero: int  # whether f gets 0 for a state that is negative within the tolerance
    guarded: StateLanes
    stage_times: OneLanes
    probe_times: OneLanes
    readings: TwoLanes
    probe: StateLanes
    value: StateLanes
    correction: StateLanes
    defect: StateLanes
    estimate: FloatPerState
    absolute: FloatPerState  # this step's tolerances
    relative: FloatPerState
    noise_level: float  # 0 until rounding errors get in the way
    noise: FloatPerState  # rounding errors that reach a state through the term a g

    cuts_tails: int
    tail_growth: float  # the rate at which an error ahead of a front may grow
    tail_depth: float  # this step's tolerance there, in e-folds below atol
    tail_share: float  # the same as a factor, or 0
    tail_room: float  # the e-folds that the errors so far are still below atol

    newton: int
    wasted: float  # iterations on steps that failed to converge
    price: float  # how many of them justify asking for a better matrix
    crossing: int  # the set of constants after a break that waits for that matrix, or -1
    is_first_crossing: int
    contraction: float  # of the last step's iteration, on average
    basis: int  # which tabulated eigenvectors of W stand in for the true ones
    eigenvalues: StateLanes  # of W, by state
    shift: StateLanes  # a + b h^beta eigenvalue
    matrix: NewtonMatrix
    jacobian: Floats
    factors: LanesArray
    column: StateLanes  # the one that is being factored
    beyond_pole: int  # whether det(I - aJ) < 0 for this Jacobian
    factored_step: float  # 0 if the factors are not to be reused

    has_own: int  # whether there are delays or stays
    role: IndexPerState
    delayed: Integers  # the longest lag first, and so the algebraic states last
    algebraic: int
    removal: IndexPerState  # for a stay and its outflow, or else -1
    removal_shift: StateLanes  # like `shift`, for their response to the rate of `removal`
    next_removed: IndexPerState  # a chain from a `removal` through those states, ending in -1
    terms: FloatPerState  # the sizes of the terms in each rate, added up
    rounding: FloatPerState  # what cancellation leaves in a state with its own kernel
    stray: float  # how far below zero the error in the stays' modes may take a state
    read_after: float  # the time until a present that some output reads through a lag
    suspect: float  # the echo that the last step fitted worst
    suspicion: float
    longest_opening: float  # of the stretch after an echo

    after_jump: Floats
    peak: FloatPerState  # of |y|
    highest: FloatPerState
    lowest: Floats  # the most negative value beyond the tolerance, or 0
    negative_since: Floats
    fall: Floats  # the deepest fall from `highest`; -1 once g has been negative
