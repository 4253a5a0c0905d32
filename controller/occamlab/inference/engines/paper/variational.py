"""Sequential neural likelihood with a variational posterior (Glöckler et al., 2022), by sbi."""

from collections.abc import Callable

import numpy as np
import torch
from sbi.inference.posteriors.posterior_parameters import VIPosteriorParameters
from sbi.neural_nets import MAFConfig
from sklearn.mixture import GaussianMixture
from torch import distributions

from occamlab.inference.engines.torch_state import likelihood_trainer, seeded, tensor
from occamlab.numerics.batching import Floats

DRAWS = 5000
_COMPONENTS = 12
_TRANSFORMS = 2


def update(
    belief: Floats | None,
    dimension: int,
    simulate: Callable[[Floats], Floats],
    observed: Floats,
    rounds: int,
    simulations: int,
    rng: np.random.Generator,
) -> Floats:
    """Draws from the posterior after one experiment, from those before it.

    With no ``belief`` the prior is standard normal. ``simulate`` gives a row for each row.
    """
    with seeded(rng):
        prior = _density(belief, dimension)
        estimator = MAFConfig(num_transforms=_TRANSFORMS)
        trainer, posterior = likelihood_trainer(estimator, prior), None
        for _ in range(rounds):
            theta = (posterior or prior).sample(torch.Size([simulations]))
            x = tensor(simulate(theta.double().numpy()))
            defined = x.isfinite().all(dim=1)
            trainer.append_simulations(theta[defined], x[defined])
            trainer.train(
                training_batch_size=500,
                learning_rate=3e-3,
                stop_after_epochs=10,
                max_num_epochs=200,
            )
            settings = VIPosteriorParameters(
                q=posterior or "maf", vi_method="rKL", num_transforms=_TRANSFORMS
            )
            posterior = trainer.build_posterior(posterior_parameters=settings)
            posterior.set_default_x(tensor(observed[None]))
            posterior.train(
                learning_rate=5e-3,
                max_num_iters=200,
                warm_up_rounds=50,
                show_progress_bar=False,
                quality_control=False,
            )
        return (posterior or prior).sample(torch.Size([DRAWS])).double().numpy()


def _density(draws: Floats | None, dimension: int) -> distributions.Distribution:
    """Draws can be stored where a flow cannot, so they carry a posterior to the next experiment."""
    if draws is None:
        return distributions.MultivariateNormal(torch.zeros(dimension), torch.eye(dimension))
    fit = GaussianMixture(_COMPONENTS, reg_covar=1e-5, random_state=0).fit(draws)
    return distributions.MixtureSameFamily(
        distributions.Categorical(tensor(fit.weights_)),
        distributions.MultivariateNormal(
            tensor(fit.means_), scale_tril=tensor(np.linalg.cholesky(fit.covariances_))
        ),
    )
