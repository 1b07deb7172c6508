"""Plot size, block size and replicates for field trials.

The names in ``__all__`` are the public ones. They load on first use, so that the command line
starts without NumPy. A shape given as a tuple is (rows, columns); one given as text is width by
length, such as "1.5x6m". Figures are in ``fieldplan.draw``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fieldplan.analysis.analyse import analyse as analyse
    from fieldplan.designs.efficiency import efficiency_factor as efficiency_factor
    from fieldplan.errors import InputError as InputError
    from fieldplan.fields.field import Field as Field
    from fieldplan.mixed.field_model import predict_sed as predict_sed
    from fieldplan.mixed.field_model import stated_model as stated_model
    from fieldplan.mixed.power import detectable_difference as detectable_difference
    from fieldplan.mixed.seasons import sed_interval as sed_interval
    from fieldplan.planning.fitting import fit_field as fit_field
    from fieldplan.reading.read import read_field as read_field
    from fieldplan.spatial.blocks import block_mean_square as block_mean_square
    from fieldplan.spatial.covariance import AR1xAR1 as AR1xAR1
    from fieldplan.spatial.covariance import Exponential as Exponential
    from fieldplan.spatial.covariance import Nugget as Nugget
    from fieldplan.spatial.covariance import Spherical as Spherical
    from fieldplan.spatial.fitting import fit_variogram as fit_variogram
    from fieldplan.spatial.kriging import krige as krige
    from fieldplan.spatial.plots import plot_means as plot_means
    from fieldplan.spatial.plots import plot_variance as plot_variance
    from fieldplan.spatial.plots import plot_variogram as plot_variogram
    from fieldplan.spatial.samples import normal_scores as normal_scores
    from fieldplan.spatial.simulation import simulate as simulate
    from fieldplan.spatial.variograms import variogram as variogram
    from fieldplan.topics.blocks.method import block_efficiency as block_efficiency
    from fieldplan.topics.crop_cut.method import inclusion_probability as inclusion_probability
    from fieldplan.topics.curvature.method import radius_of_curvature as radius_of_curvature
    from fieldplan.topics.design.method import design as design
    from fieldplan.topics.plan.field_book import field_book as field_book
    from fieldplan.topics.plan.method import plan as plan
    from fieldplan.topics.plan.outlines import plot_outlines as plot_outlines
    from fieldplan.topics.plan.outlines import prescription as prescription
    from fieldplan.topics.plan.rehearsal import rehearse as rehearse
    from fieldplan.topics.region.method import plan_region as plan_region
    from fieldplan.topics.smith.method import optimum_plot_size as optimum_plot_size
    from fieldplan.topics.smith.method import smith_index as smith_index

__version__ = "0.4.0"

_MODULES = {
    "designs.efficiency": ["efficiency_factor"],
    "errors": ["InputError"],
    "fields.field": ["Field"],
    "mixed.field_model": ["predict_sed", "stated_model"],
    "planning.fitting": ["fit_field"],
    "mixed.power": ["detectable_difference"],
    "mixed.seasons": ["sed_interval"],
    "reading.read": ["read_field"],
    "spatial.blocks": ["block_mean_square"],
    "spatial.covariance": ["AR1xAR1", "Exponential", "Nugget", "Spherical"],
    "spatial.fitting": ["fit_variogram"],
    "spatial.kriging": ["krige"],
    "spatial.plots": ["plot_means", "plot_variance", "plot_variogram"],
    "spatial.samples": ["normal_scores"],
    "spatial.simulation": ["simulate"],
    "spatial.variograms": ["variogram"],
    "analysis.analyse": ["analyse"],
    "topics.blocks.method": ["block_efficiency"],
    "topics.crop_cut.method": ["inclusion_probability"],
    "topics.curvature.method": ["radius_of_curvature"],
    "topics.design.method": ["design"],
    "topics.plan.field_book": ["field_book"],
    "topics.plan.method": ["plan"],
    "topics.plan.outlines": ["plot_outlines", "prescription"],
    "topics.plan.rehearsal": ["rehearse"],
    "topics.region.method": ["plan_region"],
    "topics.smith.method": ["optimum_plot_size", "smith_index"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "draw":
        return import_module("fieldplan.draw")
    if name not in _HOMES:
        raise AttributeError(f"module 'fieldplan' has no attribute {name!r}")
    return getattr(import_module(f"fieldplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
