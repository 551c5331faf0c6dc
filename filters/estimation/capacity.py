"""The largest problem that the kernels take.

Sizes are fixed so that all of a filter's arrays travel as one pointer, with strides that the compiler knows.
"""

UNKNOWNS = 88  # states, estimated parameters, sensors' offsets, noise and lags, and input errors together
VARIABLES = 112  # a model's states, inputs and parameters
MODEL_OUT = 144  # numbers that one model function returns for one point
SENSORS = 32
POINTS = 184  # at least 2 UNKNOWNS + 2; particles go through in batches of this size
