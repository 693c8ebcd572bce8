"""Muon, which reaches a given loss in far fewer steps than Adam on networks this small.

`torch.optim.Muon` takes matrices only and works in bfloat16, which most CPUs emulate slowly.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from usvnet.training.recipe import Schedule

_WARM_UP_SHARE, _DECAY_SHARE = 0.02, 0.7
_MOMENTUM, _SQUARE_MOMENTUM = 0.92, 0.99
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


def orthogonalise(matrix: Tensor) -> Tensor:
    """The same matrix with every singular value brought near one."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = linear * matrix + (cubic * gram + quintic * gram @ gram) @ matrix
    return matrix


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for weights, Adam for biases and scales, with steps of like size for both."""

    def __init__(self, parameters: Iterable[nn.Parameter], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        self._update(parameter, parameter.grad, group["lr"], group["weight_decay"])
        return loss

    def _update(self, parameter: nn.Parameter, gradient: Tensor, lr: float, weight_decay: float) -> None:
        state = self.state[parameter]
        if not state:
            state.update(mean=torch.zeros_like(gradient), square=gradient.square())
        mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        if parameter.ndim == 1:
            square = state["square"].lerp_(gradient.square(), 1 - _SQUARE_MOMENTUM)
            parameter.addcdiv_(mean, square.sqrt() + 1e-8, value=-lr)
            return
        direction = orthogonalise(gradient.lerp(mean, _MOMENTUM).flatten(1))
        size = 0.2 * max(direction.shape) ** 0.5
        parameter.mul_(1 - lr * weight_decay).add_(direction.reshape(parameter.shape), alpha=-lr * size)


def scheduled_muon(model: nn.Module, schedule: Schedule) -> dict[str, Any]:
    """For Lightning: a learning rate that rises, holds and falls."""
    optimizer = Muon(model.parameters(), schedule.learning_rate, schedule.weight_decay)

    total = schedule.epochs * schedule.steps_per_epoch

    def share(step: int) -> float:
        return min((step + 1) / (_WARM_UP_SHARE * total), 1, (total - step) / (_DECAY_SHARE * total))

    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}
