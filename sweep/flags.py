"""The codes that kernels write and stores hold. Released stores fix their values: only append."""

from enum import IntEnum


class Regime(IntEnum):
    PENDING = 0
    EXTINCTION = 1
    PARTIAL = 2
    STABLE_COEXISTENCE = 3
    OSCILLATING_COEXISTENCE = 4
    APERIODIC_COEXISTENCE = 5
    MULTISTABLE = 6
    DIVERGED = 7
    UNRESOLVED = 8
    FAILED = 9


class Outcome(IntEnum):
    """A member's fate when it is not the number of an attractor slot."""

    PENDING = -1
    DIVERGED = -2
    UNRESOLVED = -3
    FAILED = -4
    UNLISTED = -5  # it reached an attractor for which no slot was left
    PILED_UP = -6  # its events came ever faster, without end


class AttractorKind(IntEnum):
    NONE = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    NEUTRAL_CYCLE = 3
    QUASIPERIODIC = 4
    CHAOTIC = 5
    PATTERN = 6
    HETEROCLINIC = 7


class Evidence(IntEnum):
    NONE = 0
    VERIFIED = 1  # solved for, and stable by its spectrum
    OBSERVED = 2  # seen to hold, with no such check


class EquilibriumKind(IntEnum):
    NONE = 0
    STABLE_NODE = 1
    STABLE_FOCUS = 2
    SADDLE = 3
    UNSTABLE_NODE = 4
    UNSTABLE_FOCUS = 5
    NONHYPERBOLIC = 6


class RiskStatus(IntEnum):
    PENDING = 0
    COMPLETE = 1
    UNRESOLVED = 2
    FAILED = 3


class BifurcationKind(IntEnum):
    TRANSCRITICAL = 0
    FOLD = 1
    HOPF = 2
    TURING = 3
    CUSP = 4
    BOGDANOV_TAKENS = 5
    BAUTIN = 6
    CYCLE_FOLD = 7
    PERIOD_DOUBLING = 8
    NEIMARK_SACKER = 9
    CYCLE_TRANSCRITICAL = 10
    HOMOCLINIC = 11
    HETEROCLINIC = 12
    BORDER_COLLISION = 13
    PITCHFORK = 14
    ZERO_HOPF = 15
    DOUBLE_HOPF = 16
    SNIC = 17  # a saddle-node on an invariant circle
