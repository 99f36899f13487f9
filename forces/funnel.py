"""A funnel restraint after Limongelli, Bonomi and Parrinello (PNAS 110, 6358, 2013): a bias written as a function."""

import numpy as np

import biasengine


@biasengine.bias
def funnel_restraint(
    positions: np.ndarray, zcc: float, alpha: float = 0.55, rcyl: float = 0.1, kappa: float = 10000.0
) -> tuple[float, np.ndarray]:
    """Keeps a ligand inside a cone over its binding site that narrows to a cylinder in the solvent.

    ATOMS are three, usually centres: a point in the site, one farther out on the axis, and the ligand. With z the
    ligand's height above the first and ρ its distance from the axis, V = KAPPA/2 (ρ − R)² where ρ > R, and
    R = RCYL + tan(ALPHA) max(ZCC − z, 0). Add walls on z to close the ends.

    Example:
        LOAD FILE=funnel.py
        site: COM ATOMS=1-20
        mouth: COM ATOMS=60-80
        ligand: COM ATOMS=150-170
        FUNNEL_RESTRAINT ATOMS=site,mouth,ligand ZCC=1.8 ALPHA=0.1
    """
    if len(positions) != 3:
        raise biasengine.InputError("FUNNEL_RESTRAINT needs three atoms: the site, the mouth and the ligand")
    along, offset = positions[1] - positions[0], positions[2] - positions[0]
    length = np.linalg.norm(along)
    axis = along / length
    height = offset @ axis
    sideways = offset - height * axis
    distance = np.linalg.norm(sideways)
    slope = np.tan(alpha) if height < zcc else 0.0
    excess = distance - rcyl - slope * (zcc - height)
    if excess <= 0:
        return 0.0, np.zeros((3, 3))
    by_offset = sideways / distance + slope * axis
    by_along = (slope - height / distance) * sideways / length
    return 0.5 * kappa * excess**2, kappa * excess * np.array([-by_offset - by_along, by_along, by_offset])
