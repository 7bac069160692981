"""The three methods as the verbs call them: the regression, the posterior and the light form."""
