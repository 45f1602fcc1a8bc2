"""`Fit.predict`: PREDICT after the fit, for a frame of values."""

import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from survivpy.api.boundary import announce, expect, statements_of
from survivpy.api.origins import origin
from survivpy.diagnostics import JobError
from survivpy.inference.advice import on_predictions
from survivpy.inference.findings import predicted
from survivpy.language import syntax as s
from survivpy.language.outline import parse_fit
from survivpy.model.formulas.predictions import checked, targets, wanted_at
from survivpy.results import Estimate, Fit, Named


def predict(fit: Fit, name: str, values: Any, covariates: Mapping[str, Any]) -> Named[Estimate]:
    if (made := origin(fit)) is None:
        raise JobError(
            f"{fit.name} is a saved or copied fit, without its model. Fit it again, or use PREDICT in the job"
        )
    expect(name, str, "what to predict", 'text such as "PHI" or "PHI(1)"')
    fitted = made.fitted
    model = fitted.problem.predictor.applied.original
    lines = parse_fit(statements_of(f"PREDICT {name} AT x = 0", "predict"), model.scope.limits).constraints
    if len(lines) != 1 or not isinstance(lines[0].node, s.Predict) or len(lines[0].node.settings) != 1:
        raise JobError(f'what to predict is one name, such as "PHI" or "PHI(1)", not "{name}"')
    names, columns = targets(model, lines[0].node.target, lines[0]), _columns(values)
    crossed = {key: _items(given) for key, given in covariates.items()}
    keys = [*columns, *crossed]
    if not keys or len({key.upper() for key in keys}) < len(keys):
        raise JobError('give each covariate once, as in fit.predict("PHI", mass=[100, 120])')
    wanted = []
    for row, *rest in itertools.product(
        list(zip(*columns.values(), strict=True)) if columns else [()], *crossed.values()
    ):
        setting = {
            key.upper(): checked(model, key, _plain(key, v))
            for key, v in zip(keys, [*row, *rest], strict=True)
        }
        wanted.append(wanted_at(model, names, setting, None))
        if len(wanted) * len(names) > model.scope.limits.parameters:
            raise JobError(f"these predictions pass {model.scope.limits.refusal('parameters')}")
    found = {each.name: each for each in made.describer.labelled(predicted(fitted, wanted, fit.c_hat))}
    announce(on_predictions(fitted.problem, list(found.values())))
    # A row that is given twice is answered twice, so that the answers line up with the frame.
    return Named(found[f"{each} at {request.words}"] for request in wanted for each in names)


def _items(given: Any) -> list[Any]:
    if hasattr(given, "to_pylist"):
        return list(given.to_pylist())
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _columns(values: Any) -> dict[str, list[Any]]:
    if values is None:
        return {}
    headers = (
        values
        if isinstance(values, Mapping)
        else getattr(values, "column_names", getattr(values, "columns", None))
    )
    if headers is None:
        raise JobError(f"the values must be a frame or a dictionary of columns, not {type(values).__name__}")
    columns = {str(header): _items(values[header]) for header in headers}
    if len({len(column) for column in columns.values()}) > 1:
        raise JobError("these columns differ in length. For every combination, give them as keywords")
    return columns


def _plain(key: str, value: Any) -> float | str:
    expect(value, numbers.Real | str, f"a value of {key}", "a number or text")
    return value if isinstance(value, str) else float(value)
