"""Proof, from the outlines that the sync node relays, that an agent is too far away to matter. Old proof expires."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.packets import (
    BALL_SIZE,
    END_STEPS,
    NO_OUTLINE,
    OFF_PLAN,
    ON_PLAN,
    Release,
)
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import TINY, Array, Mask, norm

# Samples for which knowledge of another agent may be used. An agent that starts afresh is uncertified for as long,
# so by the time that it is certified again, no one relies on what it said before.
MEMORY = 8
NEVER = -1.0  # the last step for which a pair is proved clear, if there is no proof
SINGLE_PRECISION = 3e-7  # more than the share of a number that a float32 can lose
ANYWHERE = 1e15  # m; the radius that an agent gives its ball when it cannot vouch for where its vehicle is


class Roster(NamedTuple):
    """The fleet's `outlines`, (N, 7), from `Terminal.outline`. Each was made `ages` samples ago, or is `NO_OUTLINE`."""

    ages: Array
    outlines: Array


def announced(terms: Terms, outline: Array, condition: int, *, afresh: bool) -> Array:
    """The `outline` that an agent sends, widened so that all who could meet its vehicle listen for its `condition`.

    One that is returning to its plan keeps within `min_distance` of it. One that is unseen or adrift may be anywhere,
    and so may one that starts `afresh`, for all that the others have proved of its old plan.
    """
    if (condition == ON_PLAN and not afresh) or not outline.size:
        return outline
    widened = outline.copy()
    widened[3] += terms.coupling.separation.distance if condition == OFF_PLAN and not afresh else ANYWHERE
    return widened


def unplaced(roster: Roster) -> Mask:
    """The agents whose vehicles may be anywhere."""
    return (roster.ages != NO_OUTLINE) & (roster.outlines[:, 3] > ANYWHERE / 2)


def compress(outlines: Array) -> tuple[NDArray[np.float32], NDArray[np.int8]]:
    """A release's `balls` and `ends`. The balls still hold the shifts; the ends are coarse, and serve only to steer."""
    balls = outlines[:, :BALL_SIZE].copy()
    balls[:, 3] += SINGLE_PRECISION * np.abs(balls).sum(axis=1)
    reach = balls[:, 3:]
    ends = np.clip(outlines[:, BALL_SIZE:] - balls[:, :3], -reach, reach) / (reach + TINY)
    return balls.astype(np.float32).ravel(), np.rint(END_STEPS * ends).astype(np.int8).ravel()


def expand(release: Release) -> Roster:
    """The outlines that `compress` was given."""
    table = release.balls.reshape(-1, BALL_SIZE).astype(float)
    ends = table[:, :3] + table[:, 3:] / END_STEPS * release.ends.reshape(-1, 3)
    return Roster(release.ages.astype(float), np.concatenate([table, ends], axis=1))


def holds(release: Release, agent: int, outline: Array) -> bool:
    """Whether the ball that a `release` has for an `agent` holds that of its `outline`."""
    *centre, radius = release.balls[BALL_SIZE * agent : BALL_SIZE * (agent + 1)].tolist()
    return math.dist(centre, outline[:3].tolist()) + float(outline[3]) <= radius + TINY


def clear_until(terms: Terms, step: int, own: Array, roster: Roster) -> Array:
    """For each agent, the last step for which the `own` outline of `step` and the `roster` prove it clear.

    The gap between two balls, counted in drifts, has lost one for each sample of the other's age, and loses two in each
    sample from now on. A pair needs no packets while two are left, and no gap covers an infinite `drift`. Distance
    proves nothing of any edge but separation.
    """
    coupling, (ages, outlines) = terms.coupling, roster
    if not coupling.skips_distant or coupling.further or not own.size:
        return np.full(len(ages), NEVER)
    separation = coupling.separation
    gap = norm(outlines[:, :3] - own[:3]) - outlines[:, 3] - (own[3] + separation.largest + separation.margin)
    samples = np.floor((gap / terms.budgets.drift - ages) / 2) - 1
    return np.where(ages != NO_OUTLINE, step + np.minimum(samples, MEMORY - ages), NEVER)
