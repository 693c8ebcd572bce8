"""Running Lightning: the work folder that lets training resume, and what the user sees meanwhile.

Several processes are tested with `--accelerator cpu --devices 2 --strategy ddp`. GPUs are not.
"""

import json
import logging
import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from usvnet._util.files import atomic, check_free, write_failure
from usvnet._util.progress import progress_bar
from usvnet.detectors.devices import TRAINING_TEST, device_fault, fallback_notice, unusable
from usvnet.errors import UsageError
from usvnet.store.folder import write_json
from usvnet.training.bank import is_bank, write_bank
from usvnet.training.examples import TrainingExample
from usvnet.training.recipe import Training

log = logging.getLogger("usvnet")

_PLAN, _STATE = "plan.json", "last.ckpt"
_GRADIENT_CLIP = 1.0


@dataclass(frozen=True)
class Hardware:
    """Passed on to Lightning."""

    accelerator: str = "auto"
    devices: str = "1"
    strategy: str = "auto"


class _AtomicStates(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic(Path(path)) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint, file)

    def load_checkpoint(self, path: Any, *_args: Any, **_kwargs: Any) -> dict[str, Any]:
        return dict(torch.load(path, map_location="cpu", weights_only=True))


class _Reporter(lightning.Callback):
    """Shows progress, and saves the state after every epoch."""

    def __init__(self, state: Path) -> None:
        self._state, self._bar, self._began = state, ExitStack(), time.monotonic()

    def on_train_epoch_start(self, trainer: lightning.Trainer, _module: Any) -> None:
        self._title = f"Epoch {trainer.current_epoch + 1} of {trainer.max_epochs}"
        bar = progress_bar(self._title, trainer.num_training_batches, trainer.is_global_zero)
        self._advance = self._bar.enter_context(bar)

    def on_train_batch_end(self, *_args: Any) -> None:
        self._advance(1)

    def on_train_epoch_end(self, trainer: lightning.Trainer, _module: Any) -> None:
        self._bar.close()
        # Asked to stop, Lightning ends the epoch early. Resuming from that would skip the rest of it.
        if trainer.received_sigterm:
            return
        losses = ", ".join(f"{name} {float(loss):.4f}" for name, loss in trainer.callback_metrics.items())
        trainer.save_checkpoint(self._state, weights_only=False)
        if trainer.is_global_zero:
            log.info(f"{self._title} done after {time.monotonic() - self._began:.0f} s. Losses: {losses}")

    def on_exception(self, *_args: Any) -> None:
        self._bar.close()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield


def _untested_trainer(hardware: Hardware, epochs: int, callbacks: list[lightning.Callback]) -> lightning.Trainer:
    try:
        with quiet_lightning():
            return lightning.Trainer(
                accelerator=hardware.accelerator,
                devices=int(hardware.devices) if hardware.devices.isdigit() else hardware.devices,
                strategy=hardware.strategy,
                max_epochs=epochs,
                gradient_clip_val=_GRADIENT_CLIP,
                reload_dataloaders_every_n_epochs=1,
                use_distributed_sampler=False,
                callbacks=callbacks,
                plugins=[_AtomicStates()],
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise UsageError(f"Lightning refuses this accelerator, devices or strategy: {error}") from error


def _gpus_of(trainer: lightning.Trainer) -> list[torch.device]:
    strategy = trainer.strategy
    # In a notebook, Lightning forks its processes, which it cannot do once a GPU has been touched.
    if strategy.launcher and strategy.launcher.is_interactive_compatible:
        return []
    # The first process tests every GPU before it starts the others.
    chosen = (getattr(strategy, "parallel_devices", None) or [strategy.root_device]) if trainer.is_global_zero else []
    return [device for device in chosen if device.type in ("cuda", "mps")]


def new_trainer(hardware: Hardware, epochs: int, callbacks: list[lightning.Callback]) -> lightning.Trainer:
    """Its GPUs are tested first. If one fails, `auto` gives the CPU, and a named accelerator an error."""
    trainer = _untested_trainer(hardware, epochs, callbacks)
    for device in _gpus_of(trainer):
        if fault := device_fault(device, TRAINING_TEST):
            if hardware.accelerator != "auto":
                raise unusable(str(device), fault, "accelerator")
            log.warning(fallback_notice(f"{device} {fault}", "the CPU"))
            return _untested_trainer(Hardware("cpu"), epochs, callbacks)
    return trainer


class TrainingFolder:
    """A training run and its work folder, which lies beside the checkpoint until that is written.

    With several processes, Lightning runs the whole command again for each. Those find the banks already made.
    """

    def __init__(self, out: Path, recipe: Training, hardware: Hardware, overwrite: bool) -> None:
        check_free(out, overwrite)
        self.folder, self._recipe, self._overwrite = out.with_name(f"{out.name}.training"), recipe, overwrite
        self._trainer = new_trainer(hardware, recipe.schedule.epochs, [_Reporter(self.folder / _STATE)])
        self.is_leader = self._trainer.is_global_zero

    def begin(self, inputs: dict[str, Any]) -> None:
        """Resume if the work folder was made from the same recipe and `inputs`."""
        plan, path = {"recipe": self._recipe.model_dump(), **inputs}, self.folder / _PLAN
        if path.exists() and json.loads(path.read_bytes()) != json.loads(json.dumps(plan)):
            if not self._overwrite:
                raise UsageError(
                    f"{self.folder}: holds an interrupted training with other data or settings. Repeat that command "
                    "to resume it, or add --overwrite to start afresh."
                )
            shutil.rmtree(self.folder)
        if not path.exists():
            write_json(plan, path)

    def bank(self, name: str, examples: Callable[[], Iterable[TrainingExample]]) -> Path:
        folder = self.folder / name
        if not is_bank(folder):
            try:
                write_bank(examples(), folder)
            except OSError as error:
                raise write_failure(folder, error) from error
        return folder

    def fit(self, module: lightning.LightningModule, data: lightning.LightningDataModule | None = None) -> None:
        state = self.folder / _STATE
        if state.exists() and self.is_leader:
            log.info("Resuming from the last finished epoch.")
        # Tiny gradients would otherwise slow a CPU many times over.
        torch.set_flush_denormal(True)
        try:
            with quiet_lightning():
                self._trainer.fit(module, datamodule=data, ckpt_path=state if state.exists() else None)
        finally:
            torch.set_flush_denormal(False)
        module.eval()

    def finish(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
