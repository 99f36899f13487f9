"""Small systems for the checks of R-FEP-R, and their free energies by a route that uses OpenMM alone.

    python validation/rfepr_references.py CASE [--out DIR]

Well-tempered metadynamics flattens pairs of torsions. The bias is then frozen, and the run under it is reweighted.
"""

import argparse
import io
import random
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit
from pdbfixer import PDBFixer

ROOT = Path(__file__).resolve().parents[1]
TRP_CAGE = ROOT.parent / "shared" / "data" / "structures" / "1l2y.pdb"
FORCEFIELD = ("amber14/protein.ff14SB.xml", "amber14/tip3p.xml")
KT = 0.00831446261815324 * 300
GRID, WIDTH, HEIGHT, BIAS_FACTOR, STRIDE, BLOCKS = 24, 0.4, 1.5, 10, 50, 20
PHI, PSI = ("-C", "N", "CA", "C"), ("N", "CA", "C", "+N")


@dataclass(frozen=True)
class Case:
    """χ1 of one residue goes from `initial` to `final`, in degrees."""

    residue: str
    chain: tuple[str, str]  # the side chain's atoms after Cβ
    initial: float
    final: float
    learning: int  # steps
    steps: int
    with_psi: bool = False  # χ1 and ψ get a bias of their own, since the rotamers favour different backbones


CASES = {
    "water": Case("SER", ("OG", "HG"), 60, -60, 150_000, 2_000_000),
    "trp-cage": Case("LEU", ("CG", "CD1"), -75, 180, 120_000, 1_000_000),
    "leucine": Case("LEU", ("CG", "CD1"), -60, 180, 300_000, 3_000_000),
    "threonine": Case("THR", ("OG1", "HG1"), 60, -60, 400_000, 4_000_000, with_psi=True),
}


def atoms_of(topology, number, names):
    found = {(int(atom.residue.id), atom.name): atom.index for atom in topology.atoms() if not atom.residue.chain.index}
    return [found[number + {"-": -1, "+": 1}.get(name[0], 0), name.lstrip("+-")] for name in names]


def dipeptide(residue):
    fixer = PDBFixer(str(ROOT / "inputs" / "alanine-dipeptide" / "polyproline.pdb"), platform=platform("Reference"))
    fixer.applyMutations([f"ALA-2-{residue}"], next(fixer.topology.chains()).id)
    fixer.missingResidues = {}
    fixer.findMissingAtoms()
    fixer.addMissingAtoms(seed=1)
    modeller = app.Modeller(fixer.topology, fixer.positions)
    modeller.addHydrogens(platform=platform("Reference"))
    return modeller


def platform(name):
    return openmm.Platform.getPlatformByName(name)


def build(name):
    """The System, its topology and positions, and the residue's number.

    In water the backbone is held in polyproline II, and in Trp-cage the other heavy atoms are tethered to the NMR
    model. Both routes thus sample the same ensemble within minutes.
    """
    random.seed(1)
    forcefield, options = app.ForceField(*FORCEFIELD), {"constraints": app.HBonds}
    if name == "trp-cage":
        model = app.PDBFile(str(TRP_CAGE))
        system = forcefield.createSystem(model.topology, hydrogenMass=3 * unit.amu, **options)
        tethers = openmm.CustomExternalForce("0.5*500*((x-x0)^2+(y-y0)^2+(z-z0)^2)")
        for word in ("x0", "y0", "z0"):
            tethers.addPerParticleParameter(word)
        for atom in model.topology.atoms():
            if atom.element.symbol != "H" and (atom.residue.id != "7" or atom.name in ("N", "CA", "C", "O")):
                tethers.addParticle(atom.index, model.positions[atom.index].value_in_unit(unit.nanometer))
        system.addForce(tethers)
        system.removeForce(next(k for k, f in enumerate(system.getForces()) if isinstance(f, openmm.CMMotionRemover)))
        return system, model.topology, model.positions, 7
    model = dipeptide(CASES[name].residue)
    if name != "water":
        return forcefield.createSystem(model.topology, **options), model.topology, model.positions, 2
    model.addSolvent(forcefield, boxSize=openmm.Vec3(1.55, 1.55, 1.55))
    options |= {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.6}
    system = forcefield.createSystem(model.topology, hydrogenMass=3 * unit.amu, **options)
    next(f for f in system.getForces() if isinstance(f, openmm.NonbondedForce)).setPMEParameters(3.9, 12, 12, 12)
    backbone = openmm.CustomTorsionForce("100*(1-cos(theta-centre))")
    backbone.addPerTorsionParameter("centre")
    for names, centre in ((PHI, -70), (PSI, 150)):
        backbone.addTorsion(*atoms_of(model.topology, 2, names), [np.radians(centre)])
    system.addForce(backbone)
    system.addForce(openmm.MonteCarloBarostat(1.0, 300.0, 50))
    return system, model.topology, model.positions, 2


def prepared(name, folder):
    """As `build`, but made once and kept in the folder, so that both routes get the very same System."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "initial.pdb").exists():
        system, topology, positions, number = build(name)
        case, held = CASES[name], openmm.XmlSerializer.clone(system)
        turn = openmm.CustomTorsionForce(f"100*(1-cos(theta-{np.radians(case.initial)}))")
        turn.addTorsion(*atoms_of(topology, number, ("N", "CA", "CB", case.chain[0])), [])
        held.addForce(turn)
        context = context_of(name, held, positions)
        context.getIntegrator().step(3000)
        state, text = context.getState(positions=True), io.StringIO()
        if name == "water":
            system.setDefaultPeriodicBoxVectors(*state.getPeriodicBoxVectors())
            topology.setPeriodicBoxVectors(state.getPeriodicBoxVectors())
        else:
            topology.setPeriodicBoxVectors(None)
        app.PDBFile.writeFile(topology, state.getPositions(), text)
        (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
        (folder / "initial.pdb").write_text(text.getvalue())
    model = app.PDBFile(str(folder / "initial.pdb"))
    system = openmm.XmlSerializer.deserialize((folder / "system.xml").read_text())
    return system, model.topology, model.positions, 7 if name == "trp-cage" else 2


def is_large(name):
    return name in ("water", "trp-cage")


def context_of(name, system, positions):
    integrator = openmm.LangevinMiddleIntegrator(300, 1 if name == "water" else 2, 0.004 if is_large(name) else 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, platform("CPU" if is_large(name) else "Reference"))
    context.setPositions(positions)
    openmm.LocalEnergyMinimizer.minimize(context, 100, 200)
    context.setVelocitiesToTemperature(300, 1)
    return context


def torsion_angles(positions, torsions):
    first, middle, last = np.diff(positions[torsions], axis=1).transpose(1, 0, 2)
    before, after = np.cross(first, middle), np.cross(middle, last)
    return np.arctan2(np.linalg.norm(middle, axis=1) * np.vecdot(first, after), np.vecdot(before, after))


def sample(name, folder):
    """Rows of the frozen bias and of the biased torsions, χ1 and χ2 first."""
    case = CASES[name]
    system, topology, positions, number = prepared(name, folder)
    chis = [("N", "CA", "CB", case.chain[0]), ("CA", "CB", *case.chain)]
    torsions = np.array([atoms_of(topology, number, names) for names in chis + [chis[0], PSI] * case.with_psi])
    maps, bias = np.zeros((len(torsions) // 2, GRID, GRID)), openmm.CMAPTorsionForce()
    for pair, values in zip(torsions.reshape(-1, 8).tolist(), maps, strict=True):
        bias.addTorsion(bias.addMap(GRID, values.ravel()), *pair)
    bias.setForceGroup(1)
    system.addForce(bias)
    context, rows = context_of(name, system, positions), []
    for step in range(0, case.learning + case.steps, STRIDE):
        context.getIntegrator().step(STRIDE)
        state = context.getState(positions=True, energy=True, groups={1})
        angles = torsion_angles(state.getPositions(asNumpy=True).value_in_unit(unit.nanometer), torsions)
        if step >= case.learning:
            rows.append([state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole), *angles])
            continue
        bells = np.exp((np.cos(np.arange(GRID) * 2 * np.pi / GRID - angles[:, None]) - 1) / WIDTH**2)
        for index, (values, first, second) in enumerate(zip(maps, bells[::2], bells[1::2], strict=True)):
            here = values[second.argmax(), first.argmax()]
            values += HEIGHT * np.exp(-here / (KT * (BIAS_FACTOR - 1))) * np.outer(second, first)
            bias.setMapParameters(index, GRID, values.ravel())
        bias.updateParametersInContext(context)
    return np.array(rows)


def free_energy(name, folder, walls):
    """G(final) − G(initial) and its jackknife error.

    `walls` has, for each state, the centre and half width of χ1 and perhaps of χ2.
    """
    if not (folder / "samples.npy").exists():
        np.save(folder / "samples.npy", sample(name, folder))
    samples, sums = np.load(folder / "samples.npy"), []
    for state in walls:
        (centres, half_widths), bias, chis = np.transpose(state), samples[:, 0], samples[:, 1 : 1 + len(state)]
        beyond = np.maximum(np.abs((chis - centres + np.pi) % (2 * np.pi) - np.pi) - half_widths, 0)
        weights = np.exp((bias - bias.max() - 0.5 * 1000 * (beyond**2).sum(axis=1)) / KT)
        sums.append([block.sum() for block in np.array_split(weights, BLOCKS)])
    initial, final = np.array(sums)
    left_out = -KT * np.log((final.sum() - final) / (initial.sum() - initial))
    return -KT * np.log(final.sum() / initial.sum()), np.sqrt((BLOCKS - 1) * left_out.var())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--out", type=Path, default=Path("rfepr-validation"))
    arguments = parser.parse_args()
    case = CASES[arguments.case]
    rotamers = np.radians([[[case.initial, 50]], [[case.final, 50]]])
    value, error = free_energy(arguments.case, arguments.out / f"{arguments.case}-reference", rotamers)
    print(f"{arguments.case}: {value:.2f} ± {error:.2f} kJ/mol, in {time.process_time():.0f} s of CPU")
