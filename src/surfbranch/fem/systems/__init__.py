"""The matrices on those cells, their lowest modes, and the choice of two discretisations that agree."""
