"""How well a classifier tells simulated events from recorded ones."""

import dataclasses

import numpy as np

from jaxripple._labels import short_repr
from jaxripple.io.config import Plain

_RESAMPLES = 1000
_FAINTEST = 1e-4  # of the power; what a filter leaves below that is the rounding of the file
_TELLING = 0.01  # the loss in AUC from which a feature counts as giving events away


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Resemblance:
    """The verdict of a random forest on recorded events that neither it nor the fit has seen.

    Attributes:
        auc: The chance that it takes a recorded event for more real than a simulated one. At 0.5 it cannot
            tell them apart, and at 1 it always can.
        auc_ci95: The 95% interval of that, from resampling the events of both sides.
        events: How many recorded events it was tested on.
        giveaways: By how much the AUC falls when a feature is shuffled, for those that matter, the most
            telling first.
    """

    auc: float
    auc_ci95: tuple[float, float]
    events: int
    giveaways: dict[str, float]
    _resampled: np.ndarray

    def summary(self) -> dict[str, Plain]:
        """Give the verdict in plain values.

        Returns:
            The attributes by name.
        """
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __repr__(self) -> str:
        return short_repr(self, {"auc": self.auc, "auc_ci95": np.array(self.auc_ci95)})


def resemblance(
    recorded: tuple[np.ndarray, np.ndarray],
    simulated: tuple[np.ndarray, np.ndarray],
    names: list[str],
    seed: int,
) -> Resemblance:
    """Train on the first features of each side, shape (events, features), and test on the second."""
    from sklearn.ensemble import RandomForestClassifier  # it takes a second to import

    forest = RandomForestClassifier(200, min_samples_leaf=3, class_weight="balanced", random_state=seed)
    forest.fit(
        np.vstack([recorded[0], simulated[0]]), np.repeat([1, 0], [len(recorded[0]), len(simulated[0])])
    )
    tested, count, random = (
        np.vstack([recorded[1], simulated[1]]),
        len(recorded[1]),
        np.random.default_rng(seed),
    )
    # The recorded events are resampled first, and so in the same way for every model that is compared.
    real, made = (
        random.multinomial(size, np.full(size, 1 / size), _RESAMPLES) / size
        for size in (count, len(simulated[1]))
    )

    def wins(features: np.ndarray) -> np.ndarray:
        scores = forest.predict_proba(features)[:, 1]
        return (1 + np.sign(scores[:count, None] - scores[count:])) / 2

    table, losses = wins(tested), {}
    for column, name in enumerate(names):
        shuffled = tested.copy()
        shuffled[:, column] = random.permutation(tested[:, column])
        losses[name] = float(table.mean() - wins(shuffled).mean())
    resampled = (real @ table * made).sum(1)
    low, high = np.quantile(resampled, [0.025, 0.975]).tolist()
    ranked = sorted(losses, key=losses.__getitem__, reverse=True)
    return Resemblance(
        auc=float(table.mean()),
        auc_ci95=(low, high),
        events=count,
        giveaways={name: losses[name] for name in ranked if losses[name] >= _TELLING},
        _resampled=resampled,
    )


def spectral_shares(rows: np.ndarray, dt: float, band: tuple[float, float]) -> dict[str, np.ndarray]:
    """Return features that no fit aims at: the log share of each row's power below, in and above the band."""
    power = np.abs(np.fft.rfft((rows - rows.mean(1, keepdims=True)) * np.hanning(rows.shape[1]))) ** 2
    frequency, edges = np.fft.rfftfreq(rows.shape[1], dt / 1000), np.geomspace(*band, 5)
    return {
        f"power_{low:.0f}_to_{high:.0f}_hz": np.log(
            (power[:, (frequency >= low) & (frequency < high)].sum(1) / power.sum(1)).clip(_FAINTEST)
        )
        for low, high in zip([0, *edges], [*edges, 2 * band[1]], strict=True)
    }
