"""Images of converting interfaces, from the receiver functions of an array."""

from khola.methods.imaging.earth import Earth
from khola.methods.imaging.iteration import MohoImage, image_by_ccp, image_by_migration
from khola.methods.imaging.stacking import Masks
from khola.methods.imaging.volume import Gather, Volume

__all__ = ["Earth", "Gather", "Masks", "MohoImage", "Volume", "image_by_ccp", "image_by_migration"]
