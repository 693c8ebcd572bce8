"""The command that calibrates cameras."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import usvnet
from usvnet.cli import options

app = Typer()


@app.command()
def calibrate(
    points: Annotated[
        Path, Argument(metavar="POINTS", help="A table of point, x_m, y_m, z_m, x1_px, y1_px, x2_px, y2_px.")
    ],
    out: Annotated[Path, Option("-o", "--out", metavar="FILE", help="The file to write.")] = Path("cameras.yaml"),
    size: Annotated[
        list[str] | None, Option(metavar="WxH", help="The pictures' size in pixels; repeat it if the views differ.")
    ] = None,
    anipose: Annotated[
        Path | None, Option(metavar="FILE", help="Anipose's calibration.toml, to bring into the points' frame.")
    ] = None,
    camera_names: Annotated[
        list[str] | None, Option("--camera", metavar="NAME", help="Anipose's camera of view 1; repeat it for view 2.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find two cameras from a few points whose places are known.

    Measure the points on the same axes as the microphones.
    """
    errors = usvnet.calibrate(**options.given(locals()))
    print(errors.to_string(index=False, na_rep=""))
    if len(left_out_mm := errors.left_out_error_mm[errors.used].dropna()):
        print(f"A point that is left out of the fit is placed to within {left_out_mm.median():.1f} mm (median).")
    print(f"The cameras: {out}")
