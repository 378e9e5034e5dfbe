"""What the package knows about a kind of model, beyond what its file says."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import myokit

from .changes import has_effect
from .channels import factors_of

# What data can determine besides the shape of a steady beat. Each is a field of `Family`.
RECOVERY, EXCITABILITY = "recovery", "excitability"
_MOST_MINIMAL_STATES = 12


@dataclass(frozen=True)
class Family:
    """Models that are fitted and simulated alike. An edited model may lack some of the names.

    Attributes
    ----------
    shape, recovery, excitability
        The parameters that shape a steady beat; those of the recovery between beats, which only
        several rates can tell; and those of how early sodium current returns, which only a
        premature beat can tell.
    currents
        The variable of each net current.
    time_constants
        For a current that is divided by one, that constant, by the label of a conductance.
    prior
        The shipped prior that a fit takes by default. Without one, it takes the model's own values.
    is_nonstiff
        Whether every state but the potential is a gate between 0 and 1, and none is stiff. Such a
        model is stepped in single precision by plain explicit methods, and settles in a few beats.
    is_detailed
        Whether it has many states or ionic currents, and so is taken to be stiff and to drift. Such
        a model is stepped implicitly, and paced for a stated time.
    channels
        The constants that are factors on its ionic currents. They are also its `shape`.
    description
        A sentence for a fitted model's file.
    """

    shape: tuple[str, ...]
    recovery: tuple[str, ...]
    excitability: tuple[str, ...]
    currents: Mapping[str, str] = field(default_factory=dict)
    time_constants: Mapping[str, str] = field(default_factory=dict)
    prior: str | None = None
    is_nonstiff: bool = False
    is_detailed: bool = False
    channels: tuple[str, ...] = ()
    description: str = ""

    def free(self, told: Collection[str] = ()) -> tuple[str, ...]:
        """Return what a fit frees. Recovery is always free, so that predictions allow for it."""
        return (*self.shape, *self.recovery, *(self.excitability if EXCITABILITY in told else ()))


BOCF = Family(
    shape=(
        *("V_rest", "tau_fi", "u_u", "tau_v_plus"),
        *("tau_si", "tau_w_plus", "tau_s2", "u_s", "k_s"),
        *("tau_so1", "tau_so2", "u_so", "k_so", "tau_o2", "theta_w"),
    ),
    recovery=("tau_w1_minus", "tau_w2_minus", "w_inf_star", "tau_v1_minus", "tau_o1"),
    excitability=("theta_v_minus",),
    currents={
        "fast inward": "fast_inward.i_fi",
        "slow inward": "slow_inward.i_si",
        "slow outward": "slow_outward.i_so",
    },
    time_constants={"g_Na": "tau_fi", "g_CaL": "tau_si"},
    prior="atrial",
    is_nonstiff=True,
    description=(
        "The equations are the four-variable minimal model of Bueno-Orovio, Cherry and Fenton "
        "(2008)."
    ),
)


def is_detailed(model: myokit.Model) -> bool:
    return bool(model.count_states() > _MOST_MINIMAL_STATES or factors_of(model))


def family_by_names(model: myokit.Model, constants: Mapping[str, myokit.Variable]) -> Family:
    """Return the family of a model whose equations are not exactly BOCF's.

    A detailed model frees the factors on its currents. With most of BOCF's names, it is an edited
    copy. Any other, such as Fenton-Karma, frees the names that it shares with BOCF, and its time
    scales.
    """
    if is_detailed(model):
        channels = tuple(factor.name() for factor in factors_of(model))
        return Family(channels, (), (), is_detailed=True, channels=channels)
    has_currents = all(map(model.has_variable, BOCF.currents.values()))
    edited = replace(
        BOCF, currents=BOCF.currents if has_currents else {}, is_nonstiff=False, description=""
    )
    shape, recovery, excitability = (
        tuple(name for name in names if name in constants)
        for names in (BOCF.shape, BOCF.recovery, BOCF.excitability)
    )
    if len(shape) > len(BOCF.shape) / 2:
        return edited
    time_scales = [
        name
        for name, variable in constants.items()
        if name not in (*shape, *recovery) and is_time_scale(name, variable.unit())
        if variable.eval() > 0 and has_effect(variable)
    ]
    return Family(
        (*shape, *time_scales), recovery, excitability, edited.currents, BOCF.time_constants
    )


def is_time_scale(name: str, unit: myokit.Unit | None) -> bool:
    return "tau" in name or unit == myokit.units.ms
