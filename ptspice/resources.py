"""Where the templates and device models are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries both folders inside the package; a checkout keeps them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "netlists").is_dir() else _PACKAGE.parent

NETLISTS = _ROOT / "netlists"
MODELS = _ROOT / "models"
