"""Simulated data to try usvnet on."""

from pathlib import Path

from usvnet._util.files import AnyPath
from usvnet.simulate.examples import write_example_folder


def write_example(name: str, out: AnyPath, *, progress: bool = True) -> str:
    """Write the simulated data of a tutorial, and analyse nothing.

    The audio goes into `recordings/`, and takes up to 120 MB. The spreadsheet of the animals is `animals.xlsx`.

    Args:
        name: `pups` (litters of two genotypes), `mice` (pairs, with their behaviour in `boris/`), `rats` (two groups,
            with 22 and 50 kHz calls) or `deepsqueak` (one recording and no spreadsheet, with a table in `deepsqueak/`
            that is laid out like DeepSqueak's).
        out: A folder that is new, empty, or holds this example already. A spreadsheet that is there is kept.
        progress: Show progress on standard error.

    Returns:
        What was simulated and which effects were planted in it, as `about-this-example.txt` also says.

    Raises:
        UsageError: There is no such example, or the folder holds other files.

    Example:
        >>> print(usvnet.write_example("deepsqueak", "example"))
        Simulated, not real animals: one mouse, ...
    """
    return write_example_folder(name, Path(out), progress)
