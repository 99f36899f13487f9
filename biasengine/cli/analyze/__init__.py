"""`biasengine analyze KIND`: one module for each family of kinds."""

from biasengine.cli.analyze import clusters, cvcf, domains, fes, modes, probes, saxs, springs, tica
from biasengine.cli.analyze.command import command
from biasengine.cli.app import new_app

app = new_app()
app.info.help = "Analyse a run folder, or trajectories in any format that MDTraj reads, each taken as one replica."

for _kind in (
    cvcf.cvcf,
    clusters.clusters,
    modes.ide,
    modes.pca,
    springs.springs,
    fes.fes,
    saxs.saxs,
    probes.pre,
    probes.fret,
    domains.contacts,
    domains.energies,
    tica.tica,
):
    app.command(no_args_is_help=True, short_help=(_kind.__doc__ or "").partition(". ")[0])(command(_kind))
