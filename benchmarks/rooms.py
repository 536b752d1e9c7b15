"""Set the error after rejection beside the misses of ``mne.fit_dipole``, in mm.

The fits need numba, or they take hours.
"""

import mne

import mne_optarray as opt
from trials.rooms import fit_in_room


def main() -> None:
    """Try a radial and a triaxial array in each named room."""
    mne.set_log_level("error")
    for n_sensors, n_axes in ((100, 1), (33, 3)):
        info = opt.make_scalp_array(n_sensors=n_sensors, n_axes=n_axes, rim="low")
        for level in (3e-13, 3e-12, 3e-11):
            found = fit_in_room(info, level, 60, 0)
            fits = [
                f"{name} {1000 * found[name]:.1f} ({found[f'{name} strays']} strays)"
                for name in ("blind", "learned")
            ]
            print(
                f"{n_sensors} x {n_axes}, {1e12 * level:g} pT, HFC {found['order']}: "
                f"foretold {1000 * found['foretold']:.1f}, {', '.join(fits)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
