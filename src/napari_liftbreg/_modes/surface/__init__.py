"""Surface projection: the height of a layer of tissue in a fluorescence stack, and its picture."""

from ..._iteration.mode import Input, Mode
from ..._stacks.stack import map_layout
from .job import result_only, surface_job
from .options import SurfaceOptions
from .sample import warm_up_inputs
from .settings import SurfaceSettings
from .space import SurfaceSpace

MODE = Mode(
    SurfaceSettings,
    "Find a layer of tissue in fluorescence stacks, and project it to a flat picture.",
    (Input("stack", "Optical sections through a curved sheet of cells.", from_files=True),),
    surface_job,
    map_layout,
    warm_up_inputs,
    main=("layer",),
    options=SurfaceOptions,
    space=SurfaceSpace,
    run_for_result=result_only,
)
