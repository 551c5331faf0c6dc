"""A cable that understands the messages on an open channel, so that a sound server can be given a quirk."""

import asyncio
import contextlib
import struct
from collections import defaultdict
from itertools import count

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary

from tests.opcua.rig import Proxy


class Abort(Exception):
    """Raised by a rule: the answer is an abort chunk with this status."""


class Meddler(Proxy):
    """A rule is named after its service: `async def Read(request, forward)` under `@cable.rule`.

    It returns the response, such as that of `await forward()`, or None for silence, or raises a status.
    """

    def __init__(self, target):
        super().__init__(target)
        self.rules, self.asked = {}, defaultdict(list)
        self.values = {}  # for the standard variables, by their name in ObjectIds
        self.acknowledge = {}  # fields that replace the server's
        self.hangs_up_above = float("inf")  # bytes in a request
        self.largest_chunk = self.largest_request = self.most_chunks = 0  # seen from the client
        self.late_tokens = False  # the first answer after a renewal still bears the token before it

    def rule(self, function):
        self.rules[function.__name__] = function

    async def _serve(self, reader, writer, far_reader, far_writer):
        near, far, waiting, tasks = _End(reader, writer), _End(far_reader, far_writer), {}, set()

        async def from_client():
            while True:
                kind, head, number, body = await near.receive()
                self.largest_chunk = max(self.largest_chunk, near.largest_chunk)
                self.most_chunks = max(self.most_chunks, near.most_chunks)
                self.largest_request = max(self.largest_request, len(body))
                if len(body) > self.hangs_up_above:
                    return
                if kind in (b"HEL", b"CLO"):
                    far.send(kind, head, number, body)
                else:
                    tasks.add(asyncio.create_task(answer(kind, head, number, _decoded(body))))

        async def from_server():
            while True:
                kind, head, number, body = await far.receive()
                if kind == b"ACK":
                    stated = struct_from_binary(ua.Acknowledge, Buffer(body))
                    for name, value in self.acknowledge.items():
                        setattr(stated, name, value)
                    near.send(kind, head, number, struct_to_binary(stated))
                elif number in waiting:
                    waiting.pop(number).set_result((head, _decoded(body)))

        async def answer(kind, head, number, request):
            service, heads = type(request).__name__.removesuffix("Request"), [head]
            self.asked[service].append(request)

            async def forward():
                waiting[number] = answered = asyncio.get_running_loop().create_future()
                far.send(
                    kind, far.head if kind == b"MSG" and far.head else head, number, struct_to_binary(request)
                )
                heads[0], response = await answered
                response.ResponseHeader.ServiceResult.check()
                return self._with_values(request, response)

            try:
                rule = self.rules.get(service)
                response = await (rule(request, forward) if rule else forward())
            except Abort as abort:
                error = ua.ErrorMessage(ua.StatusCode(abort.args[0]), "")
                near.send(kind, head, number, struct_to_binary(error), b"A")
                return
            except ua.UaStatusCodeError as error:
                response = ua.ServiceFault()
                response.ResponseHeader.ServiceResult = ua.StatusCode(error.code)
            if kind == b"OPN":
                token = response.Parameters.SecurityToken
                near.old_head, far.head = far.head, struct.pack("<II", token.ChannelId, token.TokenId)
            elif self.late_tokens and near.old_head:
                heads[0], near.old_head = near.old_head, None
            else:
                heads[0] = far.head
            if response is not None:
                near.send(kind, heads[0], number, struct_to_binary(response))

        pumps = [asyncio.create_task(from_client()), asyncio.create_task(from_server())]
        try:
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in (*pumps, *tasks):
                task.cancel()
            with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
                await asyncio.gather(*pumps)

    def _with_values(self, request, response):
        for at, wanted in enumerate(
            request.Parameters.NodesToRead if isinstance(request, ua.ReadRequest) else ()
        ):
            if (
                not wanted.NodeId.NamespaceIndex
                and (name := ua.ObjectIdNames.get(wanted.NodeId.Identifier)) in self.values
            ):
                response.Results[at] = ua.DataValue(ua.Variant(self.values[name]))
        return response


class _End:
    """Whole messages to and from one side. They are numbered afresh, since some are dropped or made up."""

    def __init__(self, reader, writer):
        self._reader, self._writer, self._numbers = reader, writer, count(1)
        self.largest_chunk = self.most_chunks = 0
        self.head = self.old_head = None

    async def receive(self):
        body, chunks = b"", 0
        while True:
            chunks += 1
            kind, last, size = struct.unpack("<3scI", await self._reader.readexactly(8))
            data = await self._reader.readexactly(size - 8)
            self.largest_chunk, self.most_chunks = (
                max(self.largest_chunk, size),
                max(self.most_chunks, chunks),
            )
            if kind not in (b"OPN", b"MSG", b"CLO"):
                return kind, None, None, data
            at = 4 if kind == b"OPN" else 8
            for _ in range(3 * (kind == b"OPN")):  # the policy and two certificates
                at += 4 + max(0, struct.unpack_from("<i", data, at)[0])
            body += data[at + 8 :]
            if last == b"F":
                return kind, data[:at], struct.unpack_from("<I", data, at + 4)[0], body

    def send(self, kind, head, number, body, last=b"F"):
        for at in range(0, len(body), 60_000):
            data = body[at : at + 60_000]
            if head is not None:
                data = head + struct.pack("<II", next(self._numbers), number) + data
            self._writer.write(
                kind + (last if at + 60_000 >= len(body) else b"C") + struct.pack("<I", 8 + len(data)) + data
            )


def _decoded(body):
    name = ua.ObjectIdNames[nodeid_from_binary(Buffer(body)).Identifier].partition("_")[0]
    return struct_from_binary(getattr(ua, name), Buffer(body))
