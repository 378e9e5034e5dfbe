"""Find and read anyone's model, and make it a `Cell`. Everything starts from `load_cell`."""

from .cell import DIFFUSION as DIFFUSION
from .cell import REST as REST
from .cell import USUAL_DIFFUSION as USUAL_DIFFUSION
from .cell import Cell as Cell
from .family import EXCITABILITY as EXCITABILITY
from .family import RECOVERY as RECOVERY
from .loader import ModelLike as ModelLike
from .loader import load_cell as load_cell
from .shipped import DEFAULT_MODEL as DEFAULT_MODEL
from .shipped import load_model as load_model
from .shipped import model_names as model_names
from .shipped import model_path as model_path
