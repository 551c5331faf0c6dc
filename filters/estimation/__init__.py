"""Six state estimators behind one interface, `estimator.Estimator`."""
