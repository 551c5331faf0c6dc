// A plant on node-opcua for the client's tests. Each line of input is a JSON command, and gets one line back.
// One process runs one server after another, because loading the library takes longer than most tests.
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const answer = (result) => process.stdout.write(`@${JSON.stringify(result ?? null)}\n`);
let server, variables, plant, churning;

function manager(folder, trustAll) {
  return new ua.OPCUACertificateManager({
    rootFolder: folder,
    automaticallyAcceptUnknownCertificate: trustAll,
    disableFileWatchers: true,
  });
}

const commands = {
  // `secure` is true, false, "optional", or "strict", which trusts no client.
  async start({ port, folder, tags, namespaces = [], limits = {}, secure = false, users, history = false }) {
    const open = !secure || secure === "optional";
    server = new ua.OPCUAServer({
      port,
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
    plant = { namespace, history, folder: namespace.addFolder(space.rootFolder.objects, { browseName: "Plant" }) };
    variables = {};
    commands.add({ tags });
    await server.start();
    return { certificate: server.certificateFile };
  },

  add({ tags }) {
    for (const [name, given] of Object.entries(tags)) {
      const { value, type = "Double", unit } = typeof given === "object" ? given : { value: given };
      const common = { organizedBy: plant.folder, nodeId: `s=${name}`, browseName: name, dataType: type, minimumSamplingInterval: 0 };
      const variable = unit
        ? plant.namespace.addAnalogDataItem({ ...common, engineeringUnits: ua.standardUnits[unit], engineeringUnitsRange: { low: 0, high: 1e4 } })
        : plant.namespace.addVariable(common);
      variable.setValueFromSource({ dataType: type, value });
      if (plant.history) server.engine.addressSpace.installHistoricalDataNode(variable, { maxOnlineValues: 10000 });
      variables[name] = { variable, type };
    }
  },

  // `status` is a number, and `time` is in milliseconds.
  set({ values, status = 0, time }) {
    const code = ua.getStatusCodeFromCode(status);
    for (const [name, value] of Object.entries(values)) {
      const { variable, type } = variables[name];
      variable.setValueFromSource({ dataType: type, value }, code, new Date(time ?? Date.now()));
    }
  },

  // Give every tag a new value each `interval` milliseconds, counting up from 1.
  churn({ interval }) {
    let count = 0;
    churning = setInterval(() => {
      count += 1;
      commands.set({ values: Object.fromEntries(Object.keys(variables).map((name) => [name, count])) });
    }, interval);
  },

  sessions() {
    return Object.values(server.engine._sessions).map((session) => ({
      timeout: session.sessionTimeout,
      subscriptions: session.currentSubscriptionCount,
      mode: ua.MessageSecurityMode[session.channel.securityMode],
      policy: session.channel.securityPolicy.split("#")[1],
      login: session.userIdentityToken?.constructor.name,
    }));
  },

  async stop() {
    clearInterval(churning);
    await server?.shutdown(0);
    server = undefined;
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { command, ...parameters } = JSON.parse(line);
    try {
      answer({ result: await commands[command](parameters) });
    } catch (error) {
      answer({ error: error.stack });
    }
  }
  process.exit(0);
})();
