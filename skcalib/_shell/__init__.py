"""The estimator round a model: check the input, ask the model, format the answer."""
