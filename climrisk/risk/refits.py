"""The demand model refitted, in the form that a system is built on."""

import xarray as xr

from climrisk.models import predict
from climrisk.models.bootstrap import bootstrap_fit


def refit_demand_model(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    block_days: int = 5,
    replicates: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """The model with block-bootstrap replicates of its coefficients and of their residuals.

    `data` is what the model was fitted to. The stochastic residual keeps its standard deviation.
    """
    refits = bootstrap_fit(model, data, block_length=block_days, replicates=replicates, seed=seed)
    model = model.assign(coefficient=refits["coefficient"].compute().chunk(replicate=100))
    predictable = data.where(model["fitted"].notnull())
    return model.assign(residual=model["observed"] - predict(model, predictable))
