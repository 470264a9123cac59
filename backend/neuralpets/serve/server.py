"""The loop of `neuralpets serve`. It reads only its parent's pipe, and ends when that closes."""

import os
import sys
from contextlib import suppress

from neuralpets_core.errors import PetError
from neuralpets_core.protocol.messages import PROTOCOL, Draw, Message, Ready, Refused, decode, encode
from neuralpets_core.protocol.shared_memory import SharedMemory

from ..pipeline.doctor import check_torch


def serve(memory_handle: str, device: str) -> None:
    replies = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # what a library prints goes to the log
    try:
        memory = SharedMemory(memory_handle)
    except (OSError, ValueError) as error:
        raise PetError(
            f"There is no shared memory {memory_handle}. The add-on starts this command."
        ) from error
    check_torch()
    import torch

    from ..kernels.device import load_kernels
    from .render_server import RenderServer

    kernels = load_kernels(device)
    server = RenderServer(memory, kernels)
    device_name = torch.cuda.get_device_name() if kernels.device.type == "cuda" else "CPU"

    def reply_to(line: bytes) -> Message:
        try:
            request = decode(line)
            return server.draw(request) if isinstance(request, Draw) else Refused("Only Draw is a request.")
        except PetError as error:
            return Refused(str(error))
        except ValueError as error:
            return Refused(f"The backend cannot draw this view ({error}). Reset the view, or restart it.")

    with suppress(BrokenPipeError):
        replies.write(encode(Ready(PROTOCOL, device_name)))
        for line in sys.stdin.buffer:
            replies.write(encode(reply_to(line)))
