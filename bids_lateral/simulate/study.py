"""Describe a simulated study: its people, their true laterality, and their scans."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

TASK = "verbs"
CONDITION = "generate"
LISTENING = "listening"
# The centre in the template and the radius, in mm.
Ball = tuple[float, float, float, float]


@dataclass(frozen=True)
class Person:
    """One simulated participant.

    Attributes
    ----------
    label : str
        The participant's label, without ``sub-``.
    asymmetry : float
        The LI of the planted amplitudes. 1 is left only, 0.5 gives the right side a third of the
        left's amplitude, and 0 is symmetric.
    motion : float
        The typical framewise displacement, in mm.
    columns : mapping of str to str or float
        Further columns of participants.tsv.
    clarity : float
        The strength of the language signal against the noise. 1 is far clearer than real data.
    lesion : tuple of float, optional
        A sphere's centre in the template and its radius, in mm. In a study with anatomy, it is
        drawn on the T1 and gets a mask. It does not change the BOLD signal.
    """

    label: str
    asymmetry: float
    motion: float = 0.1
    columns: Mapping[str, str | float] = field(default_factory=dict)
    clarity: float = 1.0
    lesion: Ball | None = None

    @property
    def side(self) -> str:
        """The true side of language: ``left``, ``right`` or ``bilateral``."""
        if self.asymmetry > 0:
            return "left"
        return "right" if self.asymmetry < 0 else "bilateral"

    @property
    def amplitudes(self) -> tuple[float, float]:
        """The left and right amplitudes, of which the larger is ``clarity``."""
        strong = (1 + abs(self.asymmetry)) / self.clarity
        return (1 + self.asymmetry) / strong, (1 - self.asymmetry) / strong


@dataclass(frozen=True)
class Study:
    """The people of a simulated study, and the scans that each of them has.

    Attributes
    ----------
    people : tuple of Person
        The participants.
    space : str
        The template, a volume or a surface.
    voxel_mm : float
        The size of a voxel, in a volume.
    sessions : tuple of str or None
        The sessions' labels, or a single None for a study without sessions.
    repetition_time : float
        In seconds.
    task_volumes, rest_volumes, listening_volumes : int
        The length of each kind of run. 0 leaves that kind out.
    task_runs, rest_runs : int
        The number of runs in a session. There is one of listening.
    seed : int
        The seed of the BOLD series and the confounds.
    anatomy : bool
        Whether each person has a T1, its brain mask, and transforms to and from the template.
    """

    people: tuple[Person, ...]
    space: str = "MNI152NLin2009cAsym"
    voxel_mm: float = 4.0
    sessions: tuple[str | None, ...] = (None,)
    repetition_time: float = 2.0
    task_volumes: int = 150
    task_runs: int = 1
    rest_volumes: int = 300
    rest_runs: int = 1
    listening_volumes: int = 0
    seed: int = 0
    anatomy: bool = False


def _demo_person(label: str, asymmetry: float, motion: float, *values: str | float) -> Person:
    names = ("cohort", "handedness", "age", "vocabulary")
    return Person(label, asymmetry, motion, dict(zip(names, values, strict=True)))


# The first three are one of each kind, so that a shortened demo still shows them all.
DEMO_PEOPLE = (
    _demo_person("01", 0.6, 0.08, "control", "right", 31, 112),
    _demo_person("02", -0.6, 0.12, "patient", "left", 24, 96),
    _demo_person("03", 0.0, 0.10, "patient", "right", 42, 101),
    _demo_person("04", 0.8, 0.07, "control", "right", 27, 118),
    replace(_demo_person("05", 0.5, 0.16, "patient", "right", 35, 104), lesion=(-36, 36, 26, 13)),
    _demo_person("06", 0.7, 0.09, "control", "right", 49, 109),
    _demo_person("07", 0.0, 0.11, "control", "left", 22, 107),
    _demo_person("08", -0.5, 0.14, "patient", "right", 38, 92),
)
NOISY_PERSON = replace(_demo_person("09", 0.6, 0.22, "patient", "right", 19, 95), clarity=0.15)
