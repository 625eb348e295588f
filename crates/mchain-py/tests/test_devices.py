"""`device=`. A module that is built with the feature `gpu` needs Mesa's software Vulkan driver for these."""

import numpy as np
import pytest

import mchain

Q = np.array([[-1.0, 1.0, 0.0], [2.0, -3.0, 1.0], [0.0, 2.0, -2.0]])


def refusal(device):
    with pytest.raises(OSError, match="device") as caught:
        mchain.solve(Q, device=device)
    assert caught.value.cause == "no_device"
    assert 'device="cpu"' in str(caught.value)
    return str(caught.value)


def test_the_processor_is_the_default():
    assert mchain.solve(Q, method="krylov").device == "cpu"


def test_a_named_adapter_is_used_or_the_build_says_what_it_lacks():
    if "llvmpipe" in refusal("abacus"):
        solution = mchain.solve(Q, method="krylov", device="llvmpipe")
        assert solution.device.startswith("llvmpipe")
        assert np.abs(solution.pi - np.array([4, 2, 1]) / 7).sum() <= solution.error + 1e-15
    else:
        assert "--features gpu" in refusal("llvmpipe")
