"""Certified distributed model predictive control of spacecraft formations."""

import pkgutil

# Lets a checkout use its own sources with the message modules of an installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)
