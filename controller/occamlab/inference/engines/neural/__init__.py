"""The ``neural`` engine: marginal likelihoods of black-box models, from a learnt likelihood."""
