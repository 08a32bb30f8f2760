"""`LogThetaPosterior` as a PyTorch function with a gradient, for one x or a batch."""

import torch

from poisson64.reference_impl import LogThetaPosterior


def for_torch(target):
    class LogDensity(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            value, gradient = target.value_and_grad(x.detach().cpu().numpy())
            context.save_for_backward(x.new_tensor(gradient))
            return x.new_tensor(value)

        @staticmethod
        @torch.autograd.function.once_differentiable  # A second derivative raises an error.
        def backward(context, weight):
            return weight[..., None] * context.saved_tensors[0]

    return LogDensity.apply


if __name__ == "__main__":
    x = torch.zeros(64, dtype=torch.float64, requires_grad=True)
    value = for_torch(LogThetaPosterior())(x)
    print(value.item(), torch.autograd.grad(value, x)[0])
