"""The band that is drawn round an estimate, and that estimates are scored by."""

Z95 = 1.959964  # the sd on either side of a Gaussian's mean that hold 95% of it
