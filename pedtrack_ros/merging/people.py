"""Which of the cameras' tracks are the same person, and which id that person has."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pedtrack_ros.merging import gaussians
from pedtrack_ros.merging.gaussians import AGE, COLUMNS, ID

# Prior log odds: for keeping a pairing that another camera still sees, and for one that would
# take away an id or bring back an old one. A wrong id is worse than a new one.
STAY, JOIN = 4.0, -1.0
SETTLE_S = 1.0  # a new track's velocity is known by then, and so is who it is
KEEP_S = 30.0  # a camera may list a hidden track again after this long
TIDY_S = 0.1
MAX_UNLISTED = 200  # for each camera


class Name(NamedTuple):
    """A merged id, and when its person was first seen."""

    id: int
    born_s: float


NAMELESS = Name(0, 0.0)


@dataclass(eq=False, slots=True)
class Member:
    """One camera's track. Those with the same `group` are one person."""

    row: np.ndarray
    group: int
    first_s: float  # when it was first listed
    seen_s: float  # and last
    joined_s: float  # when it came into its group
    listed: bool = True
    name: Name = NAMELESS
    claims: dict[Name, float] = field(default_factory=dict)  # ids that it has had, since when


class People:
    """Pairs each camera's tracks anew with every message, so that a wrong pairing does not last.

    A track that its camera no longer lists stays for a while, for the next camera to pair with.
    """

    def __init__(self) -> None:
        self._cameras: dict[str | int, dict[int, Member]] = {}
        self._groups, self._ids = itertools.count(), itertools.count(1)
        self._tidied_s = 0.0

    def clear(self) -> None:
        """Forget everyone. Ids are not reused."""
        self._cameras.clear()

    def unlist(self, camera: str) -> None:
        """Note that a camera no longer vouches for its tracks."""
        for member in self._cameras.get(camera, {}).values():
            member.listed = False

    def disown(self, camera: str) -> None:
        """Note that a camera's ids start again. Its people can be found again by their places."""
        self.unlist(camera)
        self._cameras[next(self._groups)] = self._cameras.pop(camera, {})

    def reuses_ids(self, camera: str, rows: np.ndarray, stamp_s: float) -> bool:
        """Return whether a known id now belongs to a newer track, somewhere else."""
        own = self._cameras.get(camera, {})
        for row, (number, age) in zip(rows, rows[:, [ID, AGE]].tolist(), strict=True):
            if (known := own.get(number)) and stamp_s - age > known.seen_s:
                expected = gaussians.predict(known.row[None], stamp_s)
                if gaussians.log_odds(row[None], expected)[0, 0] < -3 * STAY:
                    return True
        return False

    def update(self, camera: str, rows: np.ndarray, stamp_s: float, memory_s: float) -> None:
        """Take the tracks that a camera lists now."""
        members = self._take(camera, rows, stamp_s)
        others = [
            member
            for key, tracks in self._cameras.items()
            if key != camera
            for member in tracks.values()
            if member.listed or stamp_s - member.seen_s < memory_s
        ]
        changed = self._pair(members, rows, others, stamp_s)
        if changed:
            self._name(changed, stamp_s)
        if abs(stamp_s - self._tidied_s) > TIDY_S:
            self._tidied_s = stamp_s
            self._forget(stamp_s)

    def listed(self) -> list[Member]:
        """Return the tracks that a camera vouches for."""
        return [m for tracks in self._cameras.values() for m in tracks.values() if m.listed]

    def _take(self, camera: str, rows: np.ndarray, stamp_s: float) -> list[Member]:
        own = self._cameras.setdefault(camera, {})
        members = []
        for row, number in zip(rows, rows[:, ID].tolist(), strict=True):
            if number not in own:
                own[number] = Member(row, next(self._groups), stamp_s, stamp_s, stamp_s)
            member = own[number]
            if stamp_s - member.seen_s > SETTLE_S:  # whoever has had its id since then keeps it
                member.claims = dict.fromkeys(member.claims, stamp_s)
            member.row, member.seen_s = row, stamp_s
            members.append(member)
        self.unlist(camera)
        for member in members:
            member.listed = True
        return members

    def _pair(
        self, members: list[Member], rows: np.ndarray, others: list[Member], stamp_s: float
    ) -> set[int]:
        """Put each track into the group that it fits, or its own; return the groups that change."""
        groups, fused = fuse(others, stamp_s)
        odds = gaussians.log_odds(rows, fused)
        seen, gain = {other.group for other in others if other.listed}, np.zeros(odds.shape)
        for i, j in np.argwhere(odds > -STAY).tolist():
            young, visible = stamp_s - members[i].first_s <= SETTLE_S, groups[j] in seen
            if members[i].group == groups[j]:
                prior = STAY if visible else 0.0
            elif young or visible:
                prior = 0.0 if young and visible else JOIN
            else:
                continue
            gain[i, j] = max(odds[i, j] + prior, 0)
        pairs = np.transpose(linear_sum_assignment(gain, maximize=True)).tolist()
        matches = {i: groups[j] for i, j in pairs if gain[i, j]}
        taken, changed = set(groups), set()
        for i, member in enumerate(members):
            group = matches.get(i, next(self._groups) if member.group in taken else member.group)
            if group != member.group or member.name not in member.claims:
                changed |= {group, member.group}
                member.group, member.joined_s = group, stamp_s
            taken.add(group)
        return changed

    def _forget(self, stamp_s: float) -> None:
        """Drop unlisted tracks that are old, or whose person has surely been handed on."""
        handed_on = {m.group for m in self.listed() if m.seen_s - m.joined_s > SETTLE_S}
        for key, tracks in list(self._cameras.items()):
            unlisted = sorted((-m.seen_s, n) for n, m in tracks.items() if not m.listed)
            for rank, (_, number) in enumerate(unlisted):
                old = rank >= MAX_UNLISTED or stamp_s - tracks[number].seen_s > KEEP_S
                if old or tracks[number].group in handed_on:
                    del tracks[number]
            if not tracks:
                del self._cameras[key]

    def _name(self, groups: set[int], stamp_s: float) -> None:
        """Give each group its oldest id. When a group parts, the id's longest holder keeps it."""
        everyone = [member for tracks in self._cameras.values() for member in tracks.values()]
        members = [member for member in everyone if member.group in groups]
        owners = {m.name: m.group for m in everyone if m.group not in groups}
        claims = [(name, since, m) for m in members for name, since in m.claims.items()]
        names: dict[int, Name] = {}
        for name, _, member in sorted(claims, key=lambda claim: claim[:2]):
            if member.group not in names and name not in owners:
                names[member.group], owners[name] = name, member.group
            elif owners.get(name, member.group) != member.group:
                del member.claims[name]
        for member in sorted(members, key=lambda member: not member.listed):
            if member.listed and member.group not in names:
                names[member.group] = Name(next(self._ids), member.seen_s - member.row[AGE])
            member.name = names.get(member.group, NAMELESS)
            if member.group in names:
                member.claims.setdefault(member.name, stamp_s)


def fuse(members: Sequence[Member], stamp_s: float) -> tuple[list[int], np.ndarray]:
    """Return the groups of these tracks, and a row for each at a common time."""
    numbers: dict[int, int] = {}
    person = np.array([numbers.setdefault(m.group, len(numbers)) for m in members], np.int64)
    rows = np.array([member.row for member in members], float).reshape(-1, COLUMNS)
    return [*numbers], gaussians.intersect(gaussians.predict(rows, stamp_s), person, len(numbers))
