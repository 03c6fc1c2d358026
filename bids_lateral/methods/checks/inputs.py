"""What the checks are given: a task map, its anatomy, and what its time series showed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bids_lateral.methods.checks.asymmetry import AsymmetryTest
from bids_lateral.methods.task.glm import TaskMap
from bids_lateral.methods.task.shifts import noise_sd
from bids_lateral.methods.verdict.evidence import Sides, language_sides

# A lobe may carry the side by itself, as when both temporal lobes respond to sound. That is a
# second chance of a false side, so its p is multiplied by this, and must be under 0.01.
_LOBE_PENALTY = 5


@dataclass(frozen=True)
class CheckAnatomy:
    """The anatomy that the checks compare, over a map's n locations.

    Every mask has shape (n,), holds both sides, and keeps only locations that have signal on both.

    Attributes
    ----------
    xyz : numpy.ndarray, shape (n, 3)
        Template coordinates in mm.
    sign : numpy.ndarray, shape (n,)
        1 on the left, -1 on the right and 0 on the midline.
    language : numpy.ndarray
        The language regions, less their sensorimotor and visual parts.
    core : numpy.ndarray
        The inferior frontal, orbital, and superior and middle temporal gyri within those.
    frontal : numpy.ndarray
        The part of ``wide`` that lies in or beside the frontal lobe.
    motor, visual : numpy.ndarray
        The sensorimotor cortex outside the language regions, and the higher visual cortex.
    neighbours : numpy.ndarray
        The cortex round the language regions, to which language can move.
    dorsal : numpy.ndarray
        The middle frontal and inferior parietal part of ``neighbours``.
    wide : numpy.ndarray
        The language regions together with the gyri that hold them and their neighbours.
    elsewhere : numpy.ndarray
        The lateral cortex outside the language regions.
    edge_slope : numpy.ndarray, shape (n,)
        How steeply the brain's outline rises from left to right, per mm.
    has_lesion : bool
        Whether a lesion was left out.
    own_regions : frozenset of str
        The regions that are the user's, or only shown. No check of language withholds those.
    """

    xyz: np.ndarray
    sign: np.ndarray
    language: np.ndarray
    core: np.ndarray
    frontal: np.ndarray
    motor: np.ndarray
    visual: np.ndarray
    neighbours: np.ndarray
    dorsal: np.ndarray
    wide: np.ndarray
    elsewhere: np.ndarray
    edge_slope: np.ndarray
    has_lesion: bool
    own_regions: frozenset[str]


@dataclass(frozen=True)
class SeriesMeasures:
    """What only a time series can tell about a task map of n locations.

    Attributes
    ----------
    strengths : numpy.ndarray, shape (n_shifts,)
        The response of language cortex, in noise SDs, at each of `shifts.SHIFTS`.
    is_partly_on_time : bool
        Whether one part responds on time while the others could merely be late.
    delays : mapping of str to float
        By side, the delay of its strongest part, in seconds.
    delay_gains : mapping of str to float
        By side, the most that a delay adds to the response of any of its parts, in noise SDs.
    t_at_own_delays, t_with_even_noise : numpy.ndarray, shape (n,)
        The t map with each part at its own delay, and with both sides equally noisy.
    """

    strengths: np.ndarray
    is_partly_on_time: bool
    delays: Mapping[str, float]
    delay_gains: Mapping[str, float]
    t_at_own_delays: np.ndarray
    t_with_even_noise: np.ndarray


@dataclass(frozen=True)
class CheckInputs:
    """One task map, with all that the checks may ask about it.

    Attributes
    ----------
    task_map : TaskMap
        The t map and its null maps, over n locations.
    cortex : numpy.ndarray of bool, shape (n,)
        The cortex, less any lesion.
    regions : mapping of str to (numpy.ndarray, numpy.ndarray)
        Each region's left and right side, as masks of shape (n,).
    p_noise : mapping of str to float
        For each region, how often noise alone would give it as much signal.
    anatomy : CheckAnatomy or None
        None in a space that no atlas fits.
    series : SeriesMeasures or None
        None for a finished map.
    """

    task_map: TaskMap
    cortex: np.ndarray
    regions: Mapping[str, Sides]
    p_noise: Mapping[str, float]
    anatomy: CheckAnatomy | None = None
    series: SeriesMeasures | None = None

    @cached_property
    def noise_sd(self) -> float:
        """The SD that noise alone gives t in the language regions."""
        return noise_sd(self.task_map, np.logical_or(*language_sides(self.regions)))

    @cached_property
    def test(self) -> AsymmetryTest:
        """The test of the difference between the sides."""
        sign = self.atlas.sign
        return AsymmetryTest(self.task_map, sign, self.noise_sd, self.series is not None)

    @property
    def atlas(self) -> CheckAnatomy:
        """The anatomy, for a check that is run only where there is one."""
        assert self.anatomy is not None
        return self.anatomy

    @property
    def measures(self) -> SeriesMeasures:
        """The measures of the time series, for a check that is run only where there is one."""
        assert self.series is not None
        return self.series

    def excess(self, side: str, mask: np.ndarray, t: np.ndarray | None = None) -> float:
        """Test whether one side responds more than the other within a mask.

        Parameters
        ----------
        side : {"left", "right"}
            The side in question.
        mask : numpy.ndarray of bool, shape (n,)
            The locations to compare.
        t : numpy.ndarray, shape (n,), optional
            A corrected t map, to test in place of the fitted one.

        Returns
        -------
        float
            A z score, which is negative if the other side responds more.
        """
        return sign_of(side) * self.test.z(mask, t)

    def support(self, side: str, mask: np.ndarray, t: np.ndarray | None = None) -> float:
        """Find the best evidence for a side: in a mask as a whole, or in one of its two lobes.

        Parameters
        ----------
        side, mask, t
            As for `excess`.

        Returns
        -------
        float
            A z score that allows for having looked in three places.
        """
        frontal = self.atlas.frontal
        lobe = max(self.excess(side, mask & frontal, t), self.excess(side, mask & ~frontal, t))
        lobe_tail = min(_LOBE_PENALTY * float(ndtr(-lobe)), 1.0)
        return max(self.excess(side, mask, t), -float(ndtri(max(lobe_tail, 1e-300))))


def sign_of(side: str) -> int:
    """Give the sign that an LI has on one side.

    Parameters
    ----------
    side : {"left", "right"}
        The side.

    Returns
    -------
    int
        1 for the left and -1 for the right.
    """
    return 1 if side == "left" else -1
