from . import draw as draw
from .analysis.analyse import analyse as analyse
from .designs.efficiency import efficiency_factor as efficiency_factor
from .errors import InputError as InputError
from .fields.field import Field as Field
from .methods.pal import radius_of_curvature as radius_of_curvature
from .methods.smith import optimum_plot_size as optimum_plot_size
from .methods.smith import smith_index as smith_index
from .mixed.field_model import predict_sed as predict_sed
from .mixed.field_model import stated_model as stated_model
from .mixed.power import detectable_difference as detectable_difference
from .mixed.seasons import sed_interval as sed_interval
from .planning.fitting import fit_field as fit_field
from .reading.read import read_field as read_field
from .spatial.blocks import block_mean_square as block_mean_square
from .spatial.covariance import AR1xAR1 as AR1xAR1
from .spatial.covariance import Exponential as Exponential
from .spatial.covariance import Nugget as Nugget
from .spatial.covariance import Spherical as Spherical
from .spatial.fitting import fit_variogram as fit_variogram
from .spatial.kriging import krige as krige
from .spatial.plots import plot_means as plot_means
from .spatial.plots import plot_variance as plot_variance
from .spatial.plots import plot_variogram as plot_variogram
from .spatial.samples import normal_scores as normal_scores
from .spatial.simulation import simulate as simulate
from .spatial.variograms import variogram as variogram
from .topics.blocks.method import block_efficiency as block_efficiency
from .topics.crop_cut.method import inclusion_probability as inclusion_probability
from .topics.design.method import design as design
from .topics.plan.field_book import field_book as field_book
from .topics.plan.method import plan as plan
from .topics.plan.outlines import plot_outlines as plot_outlines
from .topics.plan.outlines import prescription as prescription
from .topics.plan.rehearsal import rehearse as rehearse
from .topics.region.method import plan_region as plan_region

__version__: str
__all__: list[str]

from .fields.datasets import printed_table as printed_table
from .methods.pal import fit_rho as fit_rho
from .methods.pal import pal_rule as pal_rule
from .methods.smith import smith_choices as smith_choices
from .methods.smith import smith_from_anova as smith_from_anova
from .methods.uniformity import compare_harvests as compare_harvests
from .methods.uniformity import survey as survey
from .mixed.power import replicates_needed as replicates_needed
