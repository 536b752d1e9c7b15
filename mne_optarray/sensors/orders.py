"""Multipole orders that suit an array's size."""

from ..physics.harmonics import count_moments
from .basis import check_enough_channels, check_orders

# Each step adds moments, up to the orders of Zhdanov et al. (2023).
_LADDER = [(1, 1), (2, 1), (3, 1), (3, 2), (4, 2), (5, 2), (6, 2)]
_LADDER += [(int_order, 3) for int_order in range(6, 11)]
# That paper fits 135 moments to 240 channels. Much nearer to one moment a channel,
# amplification tells more about chance in the layout than about its quality.
MOMENTS_PER_CHANNEL = 0.6


def choose_orders(
    n_channels: int, int_order: int | None = None, ext_order: int | None = None
) -> tuple[int, int]:
    """Fill in the orders that are None; refuse given ones that cannot be fitted."""
    asked = int_order is not None or ext_order is not None
    pairs = [
        check_orders(
            internal if int_order is None else int_order,
            external if ext_order is None else ext_order,
            lowest_internal=1,
        )
        for internal, external in _LADDER
    ]
    budget = MOMENTS_PER_CHANNEL * n_channels
    affordable = [pair for pair in pairs if sum(map(count_moments, pair)) <= budget]
    chosen = affordable[-1] if affordable else pairs[0]
    if asked:
        check_enough_channels(n_channels, *chosen)
    return chosen


def check_enough_sensors(
    n_sensors: int, n_axes: int, int_order: int, ext_order: int
) -> None:
    """Require as many channels as moments; advise more sensors or lower orders."""
    orders = check_orders(int_order, ext_order, lowest_internal=1)
    try:
        check_enough_channels(n_sensors * n_axes, *orders)
    except ValueError as error:
        needed = -(-sum(map(count_moments, orders)) // n_axes)
        raise ValueError(
            f"{error} These orders need n_sensors={needed} or more."
        ) from None
