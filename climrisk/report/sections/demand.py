"""The section on the model of daily peak demand."""

from functools import partial

from climrisk.report.cases import first_case, like
from climrisk.report.parts import Figure, Section, Table
from climrisk.report.plots import fit
from climrisk.report.reading import Reading
from climrisk.report.wording import figure


def finding(reading: Reading) -> str:
    return "" if "cube" in reading else _scores(reading)


def section(reading: Reading) -> Section:
    model = reading["models"].compute()
    figures = [
        Figure("The model against what happened.", partial(fit.plot_fit, model)),
        Figure("What the model leaves unexplained.", partial(fit.plot_residuals, model)),
    ]
    if "diagnostics" in reading:
        diagnostics = reading["diagnostics"].compute()
        plots = {
            "Residuals that are normal lie on the line.": fit.plot_normal_quantiles,
            "How long an error persists.": fit.plot_autocorrelation,
        }
        # A model taken from an earlier run was not fitted to these days.
        if "cooks_distance" in diagnostics:
            plots["Days that stand high pull the fit most."] = fit.plot_influence
        figures += [Figure(caption, partial(plot, diagnostics)) for caption, plot in plots.items()]
    terms = like(model, first_case(model["coefficient"], keep=["term"]))
    columns = {
        "Coefficient (MW per unit)": "coefficient",
        "Standard error": "standard_error",
        "Robust to autocorrelation": "robust_standard_error",
    }
    table = Table(
        {"Term": terms["term"].values.tolist()},
        {heading: list(map(figure, terms[name].values)) for heading, name in columns.items()},
        source="models.zarr",
    )
    text = [f"{_scores(reading)} Its formula is {model.attrs['formula']}."]
    return Section("Demand model", text, figures, folded={"Coefficients": table})


def _scores(reading: Reading) -> str:
    days, explained, error = (
        float(first_case(reading["models"][name], keep=[]))
        for name in ("n_observations", "adjusted_r_squared", "residual_standard_error")
    )
    return (
        f"The demand model explains {explained:.1%} of the variance of {days:,.0f} daily peaks, "
        f"with a typical error of {figure(error)} MW."
    )
