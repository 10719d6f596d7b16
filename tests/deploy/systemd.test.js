// The unit and relayctl under a real systemd, installed by the manual's own commands.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { BUILT, ROOT, eventually } from "../clients/harness.js";
import { childrenOf, clientBeside, newRoot, run, simulatorsBeside } from "./root.js";

/** Gives the id of its first process. */
async function boot(t, root) {
  const words = ["--directory", root, "--boot", "--quiet", "--private-network", "--register=no", "--keep-unit"];
  const nspawn = spawn("systemd-nspawn", words, { stdio: ["ignore", "ignore", "inherit"] });
  t.after(() => nspawn.kill() && once(nspawn, "exit"));
  const isUp = (pid) =>
    existsSync(`/proc/${pid}/root/run/systemd/private`) && readlinkSync(`/proc/${pid}/exe`).endsWith("/systemd");
  return eventually("systemd has started", () => childrenOf(nspawn.pid).find(isUp));
}

test("the unit serves calls as its own user, through a reload, a crash and a rotation", async (t) => {
  const root = newRoot("systemd", "systemd-sysv", "dbus", "openssl", "ca-certificates");
  cpSync(join(ROOT, "deploy"), join(root, "source/deploy"), { recursive: true });
  cpSync(process.env.RELAY ?? join(BUILT, "authai-relay"), join(root, "source/target/release/authai-relay"));
  const pid = await boot(t, root);
  const path = "PATH=/usr/local/bin:/usr/sbin:/usr/bin";
  const sh = (script) => run("nsenter", "--target", pid, "--all", "env", "-i", path, "bash", "-ec", script);
  const relay = clientBeside(pid);
  const main = () => sh("systemctl show --property MainPID --value authai-relay");

  sh("systemctl is-system-running --wait || true");
  const manual = readFileSync(join(ROOT, "docs/running/deploying.md"), "utf8");
  sh(`cd /source\n${manual.match(/```sh\n(useradd.*?)```/s)[1]}`);
  relay.untilReady();
  assert.equal(
    sh(`stat --format %U /proc/${main()}/task /var/lib/authai-relay/relay.db`),
    "authai-relay\nauthai-relay",
  );
  assert.match(sh(`cat /proc/${main()}/status`), /CapEff:\s+0+\n.*NoNewPrivs:\s+1\nSeccomp:\s+2/s);

  const settings = Object.entries(await simulatorsBeside(t, pid)).map((pair) => `${pair.join("=")}\n`);
  writeFileSync(join(root, "etc/authai-relay/settings"), settings.join(""));
  sh("systemctl restart authai-relay");
  relay.untilReady();
  const jwt = relay.signIn();
  relay.assertCall(jwt);
  assert.match(sh("relayctl check"), /schema|format/i);
  assert.match(sh("relayctl secrets status"), /jwt +current +\w+ +1\n/);
  assert.match(sh("relayctl project create 'Costs $5, 100%i ${HOME}' --json"), /"Costs \$5, 100%i \$\{HOME}"/);
  assert.equal(sh("relayctl project delete nothing --yes 2>/dev/null || echo $?"), "1");
  assert.equal(sh("relayctl db backup - | head --bytes 6"), "SQLite");

  const first = main();
  sh("systemctl reload authai-relay");
  relay.assertCall(jwt);
  assert.equal(main(), first);

  sh("systemctl kill --signal KILL authai-relay");
  await eventually("it runs again", () => ![first, "0"].includes(main()));
  relay.untilReady();
  relay.assertCall(jwt);

  sh("cd /etc/authai-relay; cp jwt jwt-previous; openssl rand -hex 32 > jwt; systemctl restart authai-relay");
  relay.untilReady();
  relay.assertCall(jwt);
  assert.match(sh("relayctl secrets status"), /jwt +previous +\w+ +1\n/);

  sh("systemctl stop authai-relay");
  assert.equal(sh("systemctl show --property Result --value authai-relay"), "success");
});
