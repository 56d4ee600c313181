"""`mvgcnn doctor`: what this machine has, and whether its devices give the right results."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.doctor.checks import run_checks
    from mvgcnn.doctor.machine import describe_machine, home_fault, without_user_name
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
