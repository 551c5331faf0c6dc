// A plant on node-opcua for the client's tests. Each line of input is a JSON command, and gets one line back.
// One process runs all servers, each known by its port, because loading the library takes longer than most tests.
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const answer = (result) => process.stdout.write(`@${JSON.stringify(result ?? null)}\n`);
const plants = new Map();

function manager(folder, trustAll) {
  return new ua.OPCUACertificateManager({
    rootFolder: folder,
    automaticallyAcceptUnknownCertificate: trustAll,
    disableFileWatchers: true,
  });
}

function variant(dataType, value, dimensions) {
  const arrayType = dimensions ? "Matrix" : Array.isArray(value) ? "Array" : "Scalar";
  return { dataType, value, dimensions, arrayType: ua.VariantArrayType[arrayType] };
}

const commands = {
  // `secure` is true, false, "optional", or "strict", which trusts no client.
  async start({ port, folder, tags, namespaces = [], limits = {}, secure = false, users, history = false, level = 255, identity = {} }) {
    const open = !secure || secure === "optional";
    const server = new ua.OPCUAServer({
      port,
      ...identity,
      host: "127.0.0.1",
      hostname: "127.0.0.1",
      serverCertificateManager: manager(path.join(folder, "server"), secure !== "strict"),
      userCertificateManager: manager(path.join(folder, "users"), true),
      securityModes: [...(open ? ["None"] : []), ...(secure ? ["Sign", "SignAndEncrypt"] : [])].map(
        (mode) => ua.MessageSecurityMode[mode],
      ),
      securityPolicies: [...(open ? ["None"] : []), ...(secure ? ["Basic256Sha256", "Aes256_Sha256_RsaPss"] : [])].map(
        (policy) => ua.SecurityPolicy[policy],
      ),
      allowAnonymous: !users,
      userManager: { isValidUser: (name, password) => users?.[name] === password },
      serverCapabilities: { minSupportedSampleRate: 0, ...limits },
    });
    await server.initialize();
    const space = server.engine.addressSpace;
    // Namespaces that come first shift the plant's index. Their variables have the same names, and read -1.
    for (const uri of namespaces) {
      const decoy = space.registerNamespace(uri);
      for (const name of Object.keys(tags)) {
        decoy.addVariable({ nodeId: `s=${name}`, browseName: name, dataType: "Double", value: { dataType: "Double", value: -1 } });
      }
    }
    const namespace = space.registerNamespace("urn:plant");
    const tagFolder = namespace.addFolder(space.rootFolder.objects, { browseName: "Plant" });
    const plant = { server, namespace, history, level, folder: tagFolder, variables: {} };
    plants.set(port, plant);
    space.findNode("i=2267").bindVariable({ get: () => new ua.Variant({ dataType: "Byte", value: plant.level }) }, true);
    commands.add({ tags }, plant);
    await server.start();
    return { certificate: server.certificateFile };
  },

  // An array of two dimensions is given flat, with its `dimensions`.
  add({ tags }, plant) {
    for (const [name, given] of Object.entries(tags)) {
      const { value, type = "Double", unit, dimensions } = typeof given === "object" ? given : { value: given };
      const common = { organizedBy: plant.folder, nodeId: `s=${name}`, browseName: name, dataType: type, minimumSamplingInterval: 0 };
      if (Array.isArray(value)) common.valueRank = dimensions?.length ?? 1;
      const variable = unit
        ? plant.namespace.addAnalogDataItem({ ...common, engineeringUnits: ua.standardUnits[unit], engineeringUnitsRange: { low: 0, high: 1e4 } })
        : plant.namespace.addVariable(common);
      variable.setValueFromSource(variant(type, value, dimensions));
      if (plant.history) plant.server.engine.addressSpace.installHistoricalDataNode(variable, { maxOnlineValues: 10000 });
      plant.variables[name] = { variable, type, dimensions };
    }
  },

  // `status` is a number, and `time` is in milliseconds.
  set({ values, status = 0, time }, plant) {
    const code = ua.getStatusCodeFromCode(status);
    for (const [name, value] of Object.entries(values)) {
      const { variable, type, dimensions } = plant.variables[name];
      variable.setValueFromSource(variant(type, value, dimensions), code, new Date(time ?? Date.now()));
    }
  },

  // Give every tag a new value each `interval` milliseconds, counting up from 1.
  churn({ interval }, plant) {
    let count = 0;
    plant.churning = setInterval(() => {
      count += 1;
      commands.set({ values: Object.fromEntries(Object.keys(plant.variables).map((name) => [name, count])) }, plant);
    }, interval);
  },

  // Give the tags of every server the same values at the same time, as the two of a redundant pair have.
  setAll({ values }) {
    const time = Date.now();
    for (const plant of plants.values()) commands.set({ values, time }, plant);
    return time;
  },

  // `state` is a name of ServerState, and `level` the ServiceLevel.
  condition({ state = "Running", level = 255 }, plant) {
    plant.level = level;
    plant.server.engine.setServerState(ua.ServerState[state]);
  },

  sessions(_, { server }) {
    return Object.values(server.engine._sessions).map((session) => ({
      timeout: session.sessionTimeout,
      subscriptions: session.currentSubscriptionCount,
      mode: ua.MessageSecurityMode[session.channel.securityMode],
      policy: session.channel.securityPolicy.split("#")[1],
      login: session.userIdentityToken?.constructor.name,
    }));
  },

  async stop({ port }, plant) {
    plants.delete(port);
    clearInterval(plant?.churning);
    await plant?.server.shutdown(0);
  },

  async stopAll() {
    for (const [port, plant] of [...plants]) await commands.stop({ port }, plant);
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, ...parameters } = JSON.parse(line);
    try {
      answer({ result: await commands[command](parameters, plants.get(parameters.port)) });
    } catch (error) {
      answer({ error: error.stack });
    }
  }
  process.exit(0);
})();
