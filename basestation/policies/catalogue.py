"""The policies that a scenario can name."""

from basestation.policies.auction import MaxRate, MaxValue, NetValue, Surplus
from basestation.policies.base import Policy
from basestation.policies.drift_plus_penalty import DriftPlusPenalty
from basestation.policies.fixed_price import FixedPrice
from basestation.policies.peak_rate import ExpRule, MaxWeight, Mlwdf, ProportionalFair, RoundRobin
from protocol.plugins import Catalogue

POLICIES: Catalogue[Policy] = Catalogue(
    "policy",
    "slotbid.policies",
    (Policy,),
    {
        "max-rate": MaxRate,
        "surplus": Surplus,
        "net-value": NetValue,
        "m-lwdf": Mlwdf,
        "exp-rule": ExpRule,
        "proportional-fair": ProportionalFair,
        "max-weight": MaxWeight,
        "round-robin": RoundRobin,
        "drift-plus-penalty": DriftPlusPenalty,
        "fixed-price": FixedPrice,
        "max-value": MaxValue,
    },
)
