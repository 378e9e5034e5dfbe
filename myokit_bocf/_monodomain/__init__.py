"""The monodomain equation on sheets and curved surfaces. Lengths are in mm and times in ms."""

from .cells import Blend as Blend
from .cells import Cells as Cells
from .opencl import opencl_simulation as opencl_simulation
from .simulation import Simulation as Simulation
from .simulation import Stimulus as Stimulus
from .surface import surface_tissue as surface_tissue
from .tissue import Tissue as Tissue
from .velocity import LONGEST_DELAY as LONGEST_DELAY
from .velocity import plane_velocity as plane_velocity
