"""The No-U-Turn sampler (nutpie), with ArviZ's diagnostics. For the analysis process only."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

CHAINS = 4
R_HAT_LIMIT, ESS_LIMIT = 1.01, 1000.0
ATTEMPTS = ((200, 900, 0.8), (300, 2000, 0.85))  # tuning draws, kept draws, acceptance

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

# ArviZ announces its next version on import, once a day.
warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")


@dataclass(frozen=True)
class Chains:
    draws: np.ndarray  # [chain, draw, dimension]
    r_hat: float  # the worst of any dimension
    ess: float  # the same, of the bulk
    divergences: int

    @property
    def converged(self) -> bool:
        healthy = self.divergences <= 0.005 * self.draws.shape[0] * self.draws.shape[1]
        return self.r_hat <= R_HAT_LIMIT and self.ess >= ESS_LIMIT and healthy

    @property
    def doubt(self) -> str:
        """The warning for chains that have not converged."""
        return (
            f"The sampler has not converged (R-hat {self.r_hat:.3f}, ESS {self.ess:.0f}, "
            f"{self.divergences} divergences), so the intervals are rough."
        )


def sample(log_density: LogDensity, dimensions: int) -> Chains:
    """The density, with its gradient, should be roughly a standard normal. Equal input gives equal draws."""
    import arviz
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def guarded(point: np.ndarray) -> tuple[float, np.ndarray]:
        # An exception would come back as a panic from Rust.
        try:
            with np.errstate(all="ignore"):
                value, gradient = log_density(point)
        except (ArithmeticError, ValueError):
            value = np.nan
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros(dimensions)
        return value, gradient

    model = from_pyfunc(
        dimensions,
        lambda: guarded,
        lambda *_: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(dimensions,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1.5, 1.5, dimensions),
    )
    for tune, draws, acceptance in ATTEMPTS:
        trace = nutpie.sample(
            model,
            tune=tune,
            draws=draws,
            target_accept=acceptance,
            maxdepth=5,
            chains=CHAINS,
            cores=1,
            seed=1,
            save_warmup=False,
            progress_bar=False,
        )
        chains = Chains(
            trace.posterior["point"].to_numpy(),
            float(arviz.rhat(trace)["point"].max()),
            float(arviz.ess(trace)["point"].min()),
            int(trace.sample_stats["diverging"].sum()),
        )
        if chains.converged:
            break
    return chains
