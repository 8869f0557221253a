"""The axis of an event, along which its particles spread in rapidity."""

import math

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel

# The search for the thrust axis starts from this many hard particles, to avoid a local maximum.
_SEEDS = 4
# It settles within a few steps, so this limit only stops a cycle.
_MOST_STEPS = 30
# An event needs this many particles for its thrust to say anything about its shape.
_BUSY = 6
# A sample whose median thrust is above this has jets.
_JETS = 0.85
# One whose median thrust is below this is round, and its thrust axis means little.
_ROUND = 0.7
# The thrust axis lies along the beam if its median cosine is above this, as in hadron collisions.
_ALONG = 0.98
# It lies away from the beam below this cosine, as in e⁺e⁻.
_AWAY = 0.9


@inline
def _iterate(p: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Σ sign(p·n) p, repeated until the signs stay."""
    for _ in range(_MOST_STEPS):
        a = b = c = 0.0
        for i in range(len(p)):
            sign = 1.0 if p[i, 0] * x + p[i, 1] * y + p[i, 2] * z >= 0 else -1.0
            a, b, c = a + sign * p[i, 0], b + sign * p[i, 1], c + sign * p[i, 2]
        if a == x and b == y and c == z:
            break
        x, y, z = a, b, c
    return x, y, z


@kernel
def thrust_frames(starts: Array, momenta: Array) -> tuple[Array, Array]:
    """Each event's frame and thrust. A frame's last row is the thrust axis.

    As in JETSET (Sjöstrand, hep-ph/9508391), the iteration starts from every signed sum of the
    four hardest particles.
    """
    frames, thrusts = np.zeros((len(starts) - 1, 3, 3)), np.ones(len(starts) - 1)
    for event in range(len(frames)):
        p = momenta[starts[event] : starts[event + 1]]
        sizes = np.empty(len(p))
        for i in range(len(p)):
            sizes[i] = math.sqrt(p[i, 0] ** 2 + p[i, 1] ** 2 + p[i, 2] ** 2)
        total, hardest = sizes.sum(), np.zeros(min(len(p), _SEEDS), np.int64)
        for rank in range(len(hardest)):
            hardest[rank] = np.argmax(sizes)
            sizes[hardest[rank]] = -1.0
        best, x, y, z = 0.0, 0.0, 0.0, 1.0
        for signs in range((1 << len(hardest)) >> 1):
            a = b = c = 0.0
            for rank in range(len(hardest)):
                i, sign = int(hardest[rank]), -1.0 if signs >> rank & 1 else 1.0
                a, b, c = a + sign * p[i, 0], b + sign * p[i, 1], c + sign * p[i, 2]
            a, b, c = _iterate(p, a, b, c)
            length = math.sqrt(a * a + b * b + c * c)
            if length > best:
                best, thrusts[event] = length, length / total
                length = math.copysign(length, c)
                x, y, z = a / length, b / length, c / length
        # The rotation that takes the z axis straight to (x, y, z).
        frame, h = frames[event], 1 / (1 + z)
        frame[0, 0], frame[0, 1], frame[0, 2] = 1 - h * x * x, -h * x * y, -x
        frame[1, 0], frame[1, 1], frame[1, 2] = -h * x * y, 1 - h * y * y, -y
        frame[2, 0], frame[2, 1], frame[2, 2] = x, y, z
    return frames, thrusts


def frames_of(axis: str, starts: Array, momenta: Array) -> Array:
    if axis == "beam":
        return np.tile(np.eye(3), (len(starts) - 1, 1, 1))
    return np.asarray(thrust_frames(starts, momenta)[0])


def about_axis(frames: Array, starts: Array, momenta: Array) -> tuple[Array, Array]:
    """Each particle's transverse momentum and rapidity about its event's axis."""
    axes, p = frames[:, 2].repeat(np.diff(starts), axis=0), momenta[:, :3]
    along = np.einsum("ik,ik->i", p, axes)
    across = np.linalg.norm(p - along[:, None] * axes, axis=1)
    energy, size = momenta[:, 3], np.abs(along)
    with np.errstate(divide="ignore", invalid="ignore"):
        return across, np.sign(along) * 0.5 * np.log((energy + size) / (energy - size))


def misfit(axis: str, starts: Array, momenta: Array) -> str | None:
    """A warning if these events plainly do not spread along this axis."""
    frames, thrusts = thrust_frames(starts, momenta)
    busy = np.diff(starts) >= _BUSY
    if not busy.any():
        return None
    tilt, thrust = np.median(frames[busy, 2, 2]), np.median(thrusts[busy])
    if axis == "beam" and thrust > _JETS and tilt < _AWAY:
        return "these events are jets away from the beam, as in e⁺e⁻; use --axis thrust"
    if axis == "thrust" and (tilt > _ALONG or thrust < _ROUND):
        shape = "spread along the beam" if tilt > _ALONG else "have no jets"
        return f"these events {shape}; use --axis beam"
    return None
