"""The fixed limits that the rules use. A campaign sets the others under ``[stopping]``."""

# A Bayes factor or an expected gain must clear its limit by this many standard errors, so that
# Monte Carlo noise does not end a campaign.
STANDARD_ERRORS = 3

# A fit check fails below this p-value. There are a few checks in each of a few rounds, so a true
# model is rejected in about one campaign in fifty at most.
FAILED_FIT_P = 0.003

# A fit check this close to failing may be a misfit that one plate was too small to show.
DOUBTFUL_FIT_P = 0.02

# In nats. A rival that loses by this much more than the threshold has lost, however uncertain
# its evidence is.
OVERWHELMING_NATS = 30.0

# A model whose rate equations cannot be integrated on more of its prior than this may fit just
# there, so no verdict can rest on its evidence.
MOST_FAILED_SHARE = 0.05

# In sigmas of a fit with heavy tails. Normal noise gives such an error once in a million wells.
WILD_ERROR = 5.0

# More wild wells than this share of them (and than one) are a misfit, and no accident.
MOST_WILD_SHARE = 0.02

# A pattern in the errors is pointed out below this p-value. Several are tried in each round.
PATTERN_P = 0.002
