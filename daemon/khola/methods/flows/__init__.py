"""Finding a loud source that moves down a river, from the band power at the stations."""

from khola.methods.flows.detection import find_sightings
from khola.methods.flows.fitting import Course
from khola.methods.flows.levels import measure_levels
from khola.methods.flows.linking import Flow, link_sightings
from khola.methods.flows.sighting import Criteria, Sighting

__all__ = ["Course", "Criteria", "Flow", "Sighting", "find_sightings", "link_sightings", "measure_levels"]
