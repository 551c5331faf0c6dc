"""FilterPy's EKF and UKF on the basin, in a bare loop."""

import basin
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

H = np.eye(4)[1:3]


def prepared(kalman):
    kalman.x, kalman.P = basin.START.copy(), np.diag(basin.START_SD**2)
    kalman.Q, kalman.R = np.diag(basin.STEP_SD**2), np.diag(basin.SENSOR_SD**2)
    return kalman


class Extended(ExtendedKalmanFilter):
    def predict_x(self, u=0):
        moved = basin.step(self.x[:, None] + 1e-5 * np.eye(4, 5, 1), u)
        self.x, self.F = moved[:, 0], (moved[:, 1:] - moved[:, :1]) / 1e-5


def ekf(inputs, readings):
    kalman, estimates = prepared(Extended(4, 2)), []
    for row, y in enumerate(readings):
        if row:
            kalman.predict(inputs[row - 1])
        kalman.update(y, lambda x: H, lambda x: x[1:3])
        estimates.append(kalman.x)
    return np.array(estimates)


def ukf(inputs, readings):
    points = MerweScaledSigmaPoints(4, alpha=0.75**0.5, beta=2, kappa=0)
    move = lambda x, dt, u: x if u is None else basin.step(x, u)  # noqa: E731
    kalman = prepared(
        UnscentedKalmanFilter(dim_x=4, dim_z=2, dt=1, hx=lambda x: x[1:3], fx=move, points=points)
    )
    estimates = []
    for row, y in enumerate(readings):
        kalman.predict(u=inputs[row - 1] if row else None)
        kalman.update(y)
        estimates.append(kalman.x)
    return np.array(estimates)


basin.serve({"ekf": ekf, "ukf": ukf})
