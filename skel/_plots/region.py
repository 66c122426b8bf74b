from .._inference.results import Region


class ConfidenceRegion(Region):
    pass
