"""What the machine offers: threads, tasks and memory. `compiling` imports numba, so is not here."""

from .memory import require_memory, total_memory
from .tasks import Runner, one_blas_thread, spans
