"""Where the shipped parameter files and DDS profiles are."""

from pathlib import Path


def preset_folder() -> Path | None:
    """Return config/ of the checkout, or of the share folder that this package was installed to."""
    package = Path(__file__).resolve().parent.parent
    if (package.parent / 'package.xml').is_file():
        return package.parent / 'config'
    shared = (parent / 'share' / 'pedtrack_ros' / 'config' for parent in package.parents)
    return next((folder for folder in shared if folder.is_dir()), None)
