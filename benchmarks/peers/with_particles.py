"""The bootstrap filter of `particles` on the basin, with 1,000 particles."""

import basin
import numpy as np
import particles
from particles import collectors, distributions, state_space_models


def independent(means, sds):
    return distributions.IndepProd(*(distributions.Normal(m, sd) for m, sd in zip(means, sds, strict=True)))


class Basin(state_space_models.StateSpaceModel):
    def PX0(self):
        return independent(basin.START, basin.START_SD)

    def PX(self, t, xp):
        return independent(basin.step(xp.T, self.inputs[t - 1]), basin.STEP_SD)

    def PY(self, t, xp, x):
        return independent(x.T[1:3], basin.SENSOR_SD)


def particle(inputs, readings):
    np.random.seed(0)
    model = state_space_models.Bootstrap(ssm=Basin(inputs=inputs), data=readings[:, None, :])
    run = particles.SMC(
        fk=model, N=1000, resampling="systematic", ESSrmin=0.5, collect=[collectors.Moments()]
    )
    run.run()
    return np.array([moments["mean"] for moments in run.summaries.moments])


basin.serve({"particle": particle})
