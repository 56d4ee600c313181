"""Focal loss (Lin et al.), which weighs hard epochs more than easy ones."""

from torch import Tensor, nn


class FocalLoss(nn.Module):
    """The mean of -w (1 - p)^gamma log p, where p and w belong to the true state.

    The paper has gamma = 2 and w = 0.25 for every state. With gamma = 0 it is cross-entropy.
    """

    def __init__(self, gamma: float, state_weights: Tensor) -> None:
        super().__init__()
        self.gamma = gamma
        self.state_weights: Tensor
        self.register_buffer("state_weights", state_weights, persistent=False)

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        log_p = logits.float().log_softmax(dim=1).gather(1, labels[:, None])[:, 0]
        # At p = 1 a gamma below 1 would have an infinite gradient.
        focus = (1 - log_p.exp()).clamp(min=1e-12) ** self.gamma
        return -(self.state_weights[labels] * focus * log_p).mean()
