"""The way into the sampler, before PyMC is imported."""

import sys

from bayes_panels.kernels.ahead import start_compiling
from bayes_panels.model.specification import Specification
from bayes_panels.posterior.records import Posterior, Settings, sampler_kernels
from bayes_panels.surroundings import import_quietly, waiting


def prepare_sampler(spec: Specification) -> bool:
    """Set going whatever must be compiled, and say whether there is any."""
    return start_compiling(sampler_kernels(spec))


def sample_posterior(spec: Specification, settings: Settings) -> Posterior:
    if prepare_sampler(spec) and settings.progress:
        print("Compiling the sampler. That is done once and cached.", file=sys.stderr)
    with waiting("Importing PyMC", shown=settings.progress):
        import_quietly("pymc")
    from bayes_panels.posterior.sample import sample

    return sample(spec, settings)
