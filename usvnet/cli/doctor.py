"""The command that tests an installation."""

from typer import Exit, Typer

app = Typer()


def _print_columns(rows: dict[str, str]) -> None:
    width = max(map(len, rows))
    for name, text in rows.items():
        print(f"  {name:{width}}  {text}")


@app.command()
def doctor() -> None:
    """Show versions and devices, and test whether each device gives the right answer, and how fast.

    Each method is also tried on 8 s of known calls. The exit status is 1 only if the CPU is wrong.
    """
    from usvnet import diagnosis

    print("Versions")
    _print_columns(diagnosis.versions())
    print("\nDevices")
    _print_columns(descriptions := diagnosis.device_descriptions())
    print("\nTests on known calls (speeds are rough, and for one thread)")
    faulty = set()
    for trial in diagnosis.trials():
        speed = f", {trial.times_real_time:.0f} times real time" if trial.times_real_time else ""
        answer = f"NOT USABLE: {trial.fault}" if trial.fault else f"right{speed}"
        print(f"  {trial.device:{max(map(len, descriptions))}}  {trial.work:18} {answer}", flush=True)
        if trial.fault:
            faulty.add(trial.device)
    print()
    for note in diagnosis.installation_notes():
        print(note)
    if "cpu" in faulty:
        print("This installation does not work on the CPU. Install usvnet in a new environment, and try again.")
        raise Exit(1)
    if faulty:
        print("The CPU gives the right answers. --device auto, the default, gives no GPU the work that it fails at.")
    else:
        print("Every device gives the right answers.")
