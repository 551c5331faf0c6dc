// A historian, played by node-opcua's client: node historian_client.js '{"url": …, "folder": …, "visits": […]}'
// Prints, as JSON, what each visit saw or why it was turned away. With "watch" in place of "visits" it
// subscribes with a percent deadband, and prints each value and its status until it is stopped.
const opcua = require("node-opcua");

const { url, folder, namespace, series, start, end, visits, watch } = JSON.parse(process.argv[2]);

const plain = ({ value, statusCode, sourceTimestamp }) => ({
  value: value.value,
  status: statusCode.name,
  time: sourceTimestamp && sourceTimestamp.getTime(),
});

async function property(session, node, name) {
  const { targets } = await session.translateBrowsePath(opcua.makeBrowsePath(node, `.${name}`));
  return targets && targets.length ? (await session.read({ nodeId: targets[0].targetId })).value.value : null;
}

async function history(session, nodeId) {
  const pages = [];
  let continuationPoint;
  do {
    const options = { numValuesPerNode: 25, returnBounds: false };
    const page = await session.readHistoryValue({ nodeId, continuationPoint }, new Date(start), new Date(end), options);
    pages.push(page.historyData.dataValues.map(plain));
    continuationPoint = page.continuationPoint;
  } while (continuationPoint && continuationPoint.length);
  return pages;
}

async function variablesUnder(session, node) {
  const { references } = await session.browse({ nodeId: node, referenceTypeId: "Organizes", resultMask: 63 });
  const found = [];
  for (const { nodeId, nodeClass } of references.filter((each) => each.nodeId.namespace > 0)) {
    found.push(...(nodeClass === opcua.NodeClass.Variable ? [nodeId.value] : await variablesUnder(session, nodeId)));
  }
  return found;
}

async function look(session) {
  const index = (await session.readNamespaceArray()).indexOf(namespace);
  const seen = { browsed: await variablesUnder(session, "ObjectsFolder"), series: {} };
  for (const name of series) {
    const nodeId = `ns=${index};s=${name}`;
    const [units, states] = [await property(session, nodeId, "EngineeringUnits"), await property(session, nodeId, "EnumStrings")];
    const written = { nodeId, attributeId: opcua.AttributeIds.Value, value: { value: { dataType: "Double", value: 1 } } };
    seen.series[name] = {
      write: (await session.write(written)).name,
      current: plain(await session.read({ nodeId })),
      unit: units && [units.displayName.text, units.unitId],
      states: states && states.map((state) => state.text),
      pages: await history(session, nodeId),
    };
  }
  return seen;
}

async function visit({ policy, login }) {
  const client = opcua.OPCUAClient.create({
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy[policy],
    connectionStrategy: { maxRetry: 0 },
    transportTimeout: 60000,
    clientCertificateManager: new opcua.OPCUACertificateManager({
      rootFolder: folder,
      automaticallyAcceptUnknownCertificate: true,
    }),
  });
  try {
    return await client.withSessionAsync({ endpointUrl: url, userIdentity: { type: opcua.UserTokenType.UserName, ...login } }, look);
  } catch (error) {
    return { error: error.message };
  }
}

async function collect() {
  const clientCertificateManager = new opcua.OPCUACertificateManager({ rootFolder: folder });
  const client = opcua.OPCUAClient.create({ transportTimeout: 60000, clientCertificateManager });
  await client.connect(url);
  const session = await client.createSession();
  const index = (await session.readNamespaceArray()).indexOf(namespace);
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, requestedLifetimeCount: 10000, publishingEnabled: true });
  const filter = new opcua.DataChangeFilter({
    trigger: opcua.DataChangeTrigger.StatusValue,
    deadbandType: opcua.DeadbandType.Percent,
    deadbandValue: watch.percent,
  });
  const target = { nodeId: `ns=${index};s=${watch.name}`, attributeId: opcua.AttributeIds.Value };
  opcua.ClientMonitoredItem.create(subscription, target, { filter, queueSize: 100 }, opcua.TimestampsToReturn.Both)
    .on("changed", ({ value, statusCode }) => console.log(JSON.stringify([value.value, statusCode.value])));
}

(async () => {
  if (watch) return collect();
  const results = [];
  for (const each of visits) results.push(await visit(each));
  process.stdout.write(`\n${JSON.stringify(results)}\n`, () => process.exit(0));
})();
