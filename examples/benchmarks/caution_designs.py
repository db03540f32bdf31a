"""How often ordinary readings get a caution. Prints the rates that the docs state.

Run: python examples/benchmarks/caution_designs.py
"""

import numpy as np

import skcalib

N_READINGS = 50


def covariate(draw):
    def measure(size, rng):
        x, heat = rng.uniform(1, 10, size), draw(rng, size)
        return np.c_[x, heat], rng.normal(x + 0.1 * heat, 0.1), {"covariates": heat}

    return skcalib.ClassicalCalibrator(), measure


def channels(n_channels, noise, n_replicates=1):
    """Bands on a baseline, with three interferents that a sample's replicates share."""
    grid = np.linspace(0, 1, n_channels)
    bands = np.exp(-(((grid - np.array([[0.3], [0.1], [0.5], [0.9]])) / 0.3) ** 2))

    def measure(size, rng):
        amounts = np.c_[rng.uniform(1, 10, size), rng.normal(0, 0.3, (size, 3))]
        amounts = amounts[np.arange(size) // n_replicates]
        signal = 1 + amounts @ bands
        return amounts[:, 0], signal + noise(rng, signal), {}

    return skcalib.MultivariateCalibrator(shrinkage="auto"), measure


def normal(rng, signal):
    return rng.normal(0, 0.05, signal.shape)


DESIGNS = {
    "covariate_outside": {
        "normal": covariate(lambda rng, size: rng.normal(20, 3, size)),
        "uniform": covariate(lambda rng, size: rng.uniform(15, 30, size)),
        "skewed": covariate(lambda rng, size: rng.gamma(4, 5, size)),
    },
    "unusual_readings": {
        "2 channels": channels(2, normal),
        "8 channels": channels(8, normal),
        "100 channels": channels(100, normal),
        "100 channels, in triplicate": channels(100, normal, 3),
        "8 channels, proportional noise": channels(
            8, lambda rng, y: rng.normal(0, 0.02 * abs(y))
        ),
        "8 channels, heavy tails": channels(
            8, lambda rng, y: 0.05 * rng.standard_t(5, y.shape)
        ),
    },
}


def false_alarms(caution, name, size, n_trials):
    """For each experiment, the share of its ordinary readings that got the caution."""
    calibrator, measure = DESIGNS[caution][name]
    rng, shares = np.random.default_rng(size), []
    for _ in range(n_trials):
        X, y, _ = measure(size, rng)
        _, y0, options = measure(N_READINGS, rng)
        table = calibrator.fit(X, y).predict_table(y0, **options)
        shares.append(table["cautions"].str.contains(caution).mean())
    return np.array(shares)


if __name__ == "__main__":
    print("Per cent, with 9, 24 and 90 standards")
    for caution, designs in DESIGNS.items():
        for name in designs:
            rates = [100 * false_alarms(caution, name, n, 300).mean() for n in (9, 24, 90)]
            print(f"{caution:18} {name:32}", " ".join(f"{rate:.2f}" for rate in rates))
