"""The commands that look ahead from inspection histories."""

from pathlib import Path

from kaburi.studies.cli.app import app, reported


@app.command(sort_key=1.2)
def forecast(study: Path, /, *, year: int, out: Path | None = None) -> int:
    """Forecast every structure of a stock from one fit to its grades: write forecast.csv and a report.

    Parameters
    ----------
    study
        The study file.
    year
        The calendar year to forecast.
    out
        The folder for the results; by default "forecast" beside the study file.
    """
    from kaburi import studies

    return reported(lambda: studies.forecast(study, year=year), study, out, "forecast")


@app.command(sort_key=1.25)
def programme(study: Path, /, *, years: int, start: int | None = None, out: Path | None = None) -> int:
    """Choose a stock's repairs within its yearly_budget: write programme.csv and a report.

    Parameters
    ----------
    study
        The study file.
    years
        How many years to plan.
    start
        The first calendar year; by default the one after the latest inspection.
    out
        The folder for the results; by default "programme" beside the study file.
    """
    from kaburi import studies

    return reported(lambda: studies.programme(study, years=years, start=start), study, out, "programme")


@app.command(sort_key=1.3)
def backtest(study: Path, /, *, until: float, out: Path | None = None) -> int:
    """Fit the earlier rows, and score the model on the later ones beside a naive rival.

    Parameters
    ----------
    study
        The study file.
    until
        The last calendar year to fit or, below 1000, the last age.
    out
        The folder for the results; by default "backtest" beside the study file.
    """
    from kaburi import studies

    return reported(lambda: studies.backtest(study, until=until), study, out, "backtest")
