"""dynamax's EKF and UKF on the basin, jitted, in float64."""

import jax

jax.config.update("jax_enable_x64", True)

import basin  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402
from dynamax import nonlinear_gaussian_ssm as ssm  # noqa: E402

MODEL = ssm.ParamsNLGSSM(
    initial_mean=jnp.array(basin.START),
    initial_covariance=jnp.diag(basin.START_SD**2),
    dynamics_function=lambda x, u: basin.step(x, u, jnp.stack),
    dynamics_covariance=jnp.diag(basin.STEP_SD**2),
    emission_function=lambda x, u: x[1:3],
    emission_covariance=jnp.diag(basin.SENSOR_SD**2),
)
KEPT = ["filtered_means", "filtered_covariances"]
POINTS = ssm.UKFHyperParams(alpha=0.75**0.5, beta=2, kappa=0)


def as_filter(function):
    compiled = jax.jit(function)
    # dynamax drives the step into row t with the inputs of row t, and Softgauge with those of the row before.
    return lambda u, y: np.asarray(compiled(np.vstack([u[:1], u[:-1]]), y).filtered_means)


basin.serve(
    {
        "ekf": as_filter(lambda u, y: ssm.extended_kalman_filter(MODEL, y, u, output_fields=KEPT)),
        "ukf": as_filter(lambda u, y: ssm.unscented_kalman_filter(MODEL, y, POINTS, u, output_fields=KEPT)),
    }
)
