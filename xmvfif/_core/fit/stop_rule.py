"""The stop rule of iterative filtering, in closed form.

Subtracting a moving average k times multiplies the spectrum X of the remainder by
``(1 - W)^k``, where W is the frequency response of the mask (Cicone and Zhou, 2021,
Numer. Math. 147, 1-28). The rule takes the first k at which

    sum |W (1 - W)^(k-1) X|^2  <=  delta  sum |(1 - W)^(k-1) X|^2

that is, at which an iteration changes the IMF by at most ``delta`` of its energy.
"""

from xmvfif._core.aliases import Floats
from xmvfif._core.jit import kernel

# Powers below this count as 0, since arithmetic on subnormal numbers is slow.
_TINY = 1e-200


@kernel
def count_iterations(power: Floats, response: Floats, delta: float, most: int) -> int:
    """Return k, up to ``most``, given |X|^2 and W. ``power`` is overwritten."""
    for count in range(1, most):
        excess = 0.0
        for index in range(power.size):
            excess += power[index] * (response[index] ** 2 - delta)
            left = power[index] * (1 - response[index]) ** 2
            power[index] = left if left > _TINY else 0.0
        if excess <= 0:
            return count
    return most
