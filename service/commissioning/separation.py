"""What a history could not tell: constants that kept their prior, and those that pass for each other."""

import numpy as np

from filters.arrays import Floats
from service.commissioning.verdicts import listed
from service.pipeline.model_based.step import ModelStep
from service.pipeline.pipeline import Pipeline
from service.plant.stage import ModelStage

UNTOLD = 0.8  # the share of its prior sd that a constant has kept
CONFOUNDED = 0.7  # a partial correlation: with the others known, the one explains half the other's variance


def left_open(pipeline: Pipeline) -> dict[str, list[str]]:
    """For each stage with a filter, sentences on where it stands after its latest row."""
    return {
        name: remarks(step.stage, step.estimator.posterior()[1])
        for name, step in pipeline.stages.items()
        if isinstance(step, ModelStep) and step.time is not None and step.estimator.started
    }


def remarks(stage: ModelStage, covariance: Floats) -> list[str]:
    """The covariance begins with the states, the estimated parameters and the sensors' offsets."""
    names, weights, priors = _unknowns(stage, len(covariance))
    covariance = weights @ covariance @ weights.T
    sds = np.sqrt(np.diag(covariance))
    if not len(sds) or not (np.isfinite(covariance).all() and sds.all()):
        return []
    found = [
        f"The data cannot separate {listed([names[i] for i in group])}: "
        f"an error in one passes for {'the other' if len(group) == 2 else 'the others'}."
        for group in _confounded(covariance / np.outer(sds, sds))
    ]
    if untold := [name for name, sd, prior in zip(names, sds, priors, strict=True) if sd > UNTOLD * prior]:
        found.append(
            f"The data say little about {listed(untold)}. What was assumed still stands, and its doubt is in "
            "the bands."
        )
    return found


def _unknowns(stage: ModelStage, size: int) -> tuple[list[str], Floats, list[float]]:
    """Their names, each as a sum of the filter's elements, and their prior sds.

    Probes on one quantity show each other's offsets, so only what they have in common is in question.
    """
    element, first = np.eye(size), len(stage.states)
    read = {sensor.target for sensor in stage.sensors}
    found = [
        (_spoken(state.name, state.label), element[i], np.inf)
        for i, state in enumerate(stage.states)
        if state.name in stage.headline and state.name not in read
    ]
    found += [
        (_spoken(p.name, p.label), element[first + i], p.sd or 0.0) for i, p in enumerate(stage.estimated)
    ]
    probes = [(s.tag, s.target, s.gain * s.offset.sd) for s in stage.sensors if s.offset]
    for target in dict.fromkeys(target for _, target, _ in probes):
        at = [i for i, probe in enumerate(probes) if probe[1] == target]
        name = f"the {'common ' * (len(at) > 1)}offset of {'/'.join(probes[i][0] for i in at)}"
        mean = element[first + len(stage.estimated) :][at].mean(axis=0)
        found.append((name, mean, float(np.linalg.norm([probes[i][2] for i in at])) / len(at)))
    return (
        [each[0] for each in found],
        np.array([each[1] for each in found]).reshape(-1, size),
        [each[2] for each in found],
    )


def _spoken(name: str, label: str) -> str:
    return f"{name} ({label})" if label and label != name else name


def _confounded(correlation: Floats) -> list[tuple[int, ...]]:
    """The sets that are joined by strong partial correlations."""
    precision = np.linalg.inv(correlation + 1e-6 * np.eye(len(correlation)))
    scale = np.sqrt(np.abs(np.diag(precision)))
    joined = np.linalg.matrix_power(np.abs(precision) > CONFOUNDED * np.outer(scale, scale), len(scale))
    return [
        group
        for group in dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in joined)
        if len(group) > 1
    ]
