"""Influence diagnostics: which observations drive a statistical conclusion.

The public names are those listed here, and those that `plots` and
`replication` list. Everything else may change.
"""

from gcmlib import plots, replication
from gcmlib.components import PrincipalComponents
from gcmlib.curvature import LocalInfluence, normal_curvature
from gcmlib.datasets import data_path, load
from gcmlib.divergence import kl_matrix_normal, kl_wishart
from gcmlib.errors import GcmError, GcmWarning
from gcmlib.growth.hypothesis import HypothesisTest
from gcmlib.growth.model import GrowthCurve
from gcmlib.growth.posterior import PosteriorDraws
from gcmlib.likelihood import local_influence
from gcmlib.linear.model import LinearModel
from gcmlib.proportional import ProportionalCovariance, ProportionalityTest
from gcmlib.reading.table import read_table
from gcmlib.wilks import WilksLambda, wilks

__all__ = [
    "GcmError",
    "GcmWarning",
    "GrowthCurve",
    "HypothesisTest",
    "LinearModel",
    "LocalInfluence",
    "PosteriorDraws",
    "PrincipalComponents",
    "ProportionalCovariance",
    "ProportionalityTest",
    "WilksLambda",
    "data_path",
    "kl_matrix_normal",
    "kl_wishart",
    "load",
    "local_influence",
    "normal_curvature",
    "plots",
    "read_table",
    "replication",
    "wilks",
]
