"""The one place that looks at what an estimator is, and turns it into a method or a model.

Our own estimators supply theirs. Anything else is cloned, fitted and asked through its
public methods: a user's class, a subclass that overrides one, a search or a regressor.
"""
