"""A model of a user's own, whose code a store knows only by a digest."""

import jaxripple as jr


class Weaker(jr.Reduced):
    def network(self, key, drive):
        return jr.Reduced.network(self.replace(coupling=0.8 * self.coupling), key, drive)
