"""The solver's other entries, with the keywords of `solve`."""

from functools import partial

from bsdelab.runs import api
from bsdelab.runs.request import Request


def request(problem, scheme=None, T=None, x0=None, parameters=None, experiment="convergence", **settings):
    return Request(problem, api.settings_of(**settings), scheme, None, T, x0, parameters, experiment)


def check(**arguments):
    api.check(request(**arguments))


def _run(experiment, problem, **arguments):
    return api.run(request(problem, experiment=experiment, **arguments))


truncation, stability = partial(_run, "truncation"), partial(_run, "stability")
