"""A model joined with its data: what every estimator, forecast and check works from."""
