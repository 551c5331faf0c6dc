"""An asyncua server in the test's own event loop, for the quirks that node-opcua cannot be made to show."""

from asyncua import Server, ua

from service.core.times import to_datetime
from tests.support import free_port

CURRENT_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)


class Double:
    """Building the address space is slow, so tests share one, and each listens on a port of its own."""

    def __init__(self, server, namespace):
        self.server, self.namespace, self.port = server, namespace, None
        self.history = server.iserver.history_manager.storage._datachanges
        self._names = set()

    @staticmethod
    async def build():
        server = Server()
        await server.init()
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.disable_clock()
        return Double(server, await server.register_namespace("urn:plant"))

    async def start(self):
        self.port = self.port or free_port()
        self.server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        await self.server.start()

    async def reset(self):
        service = self.server.iserver.subscription_service
        await service.delete_subscriptions(list(service.subscriptions))
        await self.server.stop()
        space, nodes = self.server.iserver.aspace, {self.node(name) for name in self._names}
        for node in nodes:  # the library would search the whole space for each
            del space[node]
        objects = space[self.server.nodes.objects.nodeid]
        objects.references = [each for each in objects.references if each.NodeId not in nodes]
        self._names.clear()
        await self.server.write_attribute_value(CURRENT_TIME, ua.DataValue(ua.Variant(ua.get_win_epoch())))
        self.history.clear()
        self.port = None

    def node(self, name):
        return ua.NodeId(name, self.namespace)

    async def add(self, *names, value=0.0, history=False):
        for name in names:
            variable = await self.server.nodes.objects.add_variable(self.node(name), name, value)
            self._names.add(name)
            if history:
                self.history[self.node(name)] = []
                await variable.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True))

    async def delete(self, name):
        self._names.remove(name)
        space = self.server.iserver.aspace
        for handle in list(space[self.node(name)].attributes[ua.AttributeIds.Value].datachange_callbacks):
            space.delete_datachange_callback(handle)  # so that no subscriber is told
        await self.server.delete_nodes([self.server.get_node(self.node(name))])

    async def write(self, time, status=0, server_time=None, **values):
        for name, value in values.items():
            data = ua.DataValue(
                ua.Variant(float(value)),
                ua.StatusCode(status),
                SourceTimestamp=None if time is None else to_datetime(time),
                ServerTimestamp=None if server_time is None else to_datetime(server_time),
            )
            self.history.get(self.node(name), []).append(data)
            await self.server.write_attribute_value(self.node(name), data)

    async def tick(self, time):
        await self.server.write_attribute_value(CURRENT_TIME, ua.DataValue(ua.Variant(to_datetime(time))))

    @property
    def subscriptions(self):
        return list(self.server.iserver.subscription_service.subscriptions.values())
