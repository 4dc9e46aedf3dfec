// Noticing what a provider changes, labels, and people who have left or have yet to come.
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import {
  button,
  card,
  caughtUp,
  choose,
  expectInEffect,
  fact,
  field,
  goTo,
  item,
  link,
  row,
  title,
} from "../pages/parts.ts";

const FINANCE = "0b3f6a52-0000-4000-8000-000000000001";
const TEAM = ["cy", "di", "ed", "flo", "gil", "hal"];

test(
  "a rename is noticed, repaired through the preview and tidied away",
  alsoWithoutJs,
  async ({ ada, api, arrive }) => {
    await api.rule("finance-managers", "role", "deployer");
    await api.rule("finance-managers", "group", "engineering");
    for (const login of TEAM) await arrive(login, { groups: ["finance-managers"] });
    for (const login of TEAM.slice(0, 5)) await arrive(login, { groups: ["finance-mgmt"] });

    await ada.goto("/admin");
    await expect(row(ada, "Corp SSO")).toContainText("Claims changed");
    await expect(card(ada, "Access gained and lost, last 14 days")).toContainText("Losses 5");
    await link(
      item(ada, "5 people lost finance-managers and gained finance-mgmt. Update 2 rules?"),
      "Look into it",
    ).click();
    await expect(card(ada, "Who lost or gained what")).toContainText("5 lost role deployer");
    await expect(card(ada, "Rules involved").getByRole("listitem")).toHaveCount(2);

    await link(ada, "Update 2 rules…").click();
    await expect(ada.getByText("Access changes for 5 users.")).toBeVisible();
    await button(ada, "Update rules").click();
    await expectInEffect(ada);
    await expect(ada.getByText("Closed: the rules work for the new name.")).toBeVisible();
    await expect(ada.getByText("1 user still carries")).toBeVisible();

    // The editor keeps both values.
    await goTo(ada, "Rules");
    await ada.getByRole("link", { name: /finance-managers or finance-mgmt, give the role/ }).click();
    await expect(field(ada, "Other values")).toHaveValue("finance-mgmt");
    await button(ada, "Save rule").click();
    await expect(row(ada, "finance-managers or finance-mgmt, give the role")).toContainText("6 users");

    await arrive("hal", { groups: ["finance-mgmt"] });
    await ada.goto("/admin");
    await expect(row(ada, "Corp SSO")).toContainText("Working");
    await link(ada, "Tidy it away").click();
    await expect(ada.getByText("Nobody’s access changes.")).toBeVisible();
    await button(ada, "Tidy rules").click();
    await expect(row(ada, "has finance-mgmt")).toHaveCount(2);
    await expect(ada.getByText("finance-managers")).toHaveCount(0);
  },
);

test("the list and the editor say what is amiss with a rule", async ({ ada, api, arrive }) => {
  const idle = await api.rule("temps", "role", "deployer");
  await api.rule("nobody", "role", "deployer");
  await api.rule("eng", "role", "developer");
  await api.rule("qa", "role", "auditor");
  await api.rule("qa", "role", "auditor", { effect: "deny" });
  for (const group of ["temps", "other"])
    for (const login of TEAM.slice(0, 3)) await arrive(login, { groups: [group] });

  await ada.goto("/admin/mappings");
  await expect(row(ada, "has temps")).toContainText(/Matched 3 people until \d+ \w+\./);
  await expect(row(ada, "has nobody")).toContainText("Never matched");
  await expect(row(ada, "has eng, give the role")).toContainText("Redundant beside another rule.");
  await expect(row(ada, "has qa, give the role")).toContainText("Always overridden by a deny.");
  await ada.goto(`/admin/mappings/${idle}`);
  await expect(ada.getByText(/Matched 3 people until/)).toBeVisible();
});

test("imported labels stand in for object ids", async ({ ada, api, arrive }) => {
  await api.rule(FINANCE, "role", "deployer");
  await arrive("cy", { groups: [FINANCE] });
  await ada.goto("/admin/mappings/labels");
  await link(ada, "Import").click();
  const list = `id,displayName,groupType\r\n${FINANCE},Finance <b>managers</b>,Security\r\n`;
  await field(ada, "CSV file").setInputFiles({ name: "groups.csv", mimeType: "text/csv", buffer: Buffer.from(list) });
  await button(ada, "Import").click();
  await expect(ada.getByRole("status")).toContainText("Added 1 label");

  const label = "Finance <b>managers</b>";
  await ada.goto("/admin/mappings?q=managers");
  await expect(row(ada, "give the role deployer")).toContainText(label);
  await ada.goto("/admin/audit?type=access.changed");
  await expect(ada.getByRole("main")).toContainText(label);
  await ada.goto("/admin/roles");
  await link(ada, "deployer").click();
  await expect(row(ada, "cy@")).toContainText(label);
  await ada.goto("/admin/mappings/new?providerId=corp&claimPath=groups");
  await caughtUp(ada);
  await field(ada, "Claim value").fill("manag");
  await ada.getByRole("button", { name: label }).click();
  await expect(field(ada, "Claim value")).toHaveValue(FINANCE);

  await ada.goto("/admin/mappings/labels");
  await link(row(ada, FINANCE), "Edit").click();
  await field(ada, "Label").fill("Treasury");
  await button(ada, "Save label").click();
  await expect(row(ada, "Treasury")).toContainText("An admin");
});

test("someone who has not signed in yet is given access, and is seen to use it", async ({ ada, arrive }) => {
  await ada.goto("/admin/users");
  await link(ada, "Give access to someone who has not signed in yet").click();
  await field(ada, "Email").fill("cy@example.com");
  await choose(ada, "Role or group", "deployer");
  await caughtUp(ada);
  await button(ada, "Give access").click();
  await expect(row(ada, "cy@example.com")).toContainText("Not yet");
  await expectAccessible(ada);

  await arrive("cy", { email: "cy@example.com" });
  await ada.reload();
  await expect(row(ada, "cy@example.com")).toContainText("just now by");
  await row(ada, "cy@example.com").getByRole("link").last().click();
  await expect(fact(card(ada, "Holds now"), "Roles")).toContainText("deployer");
});

test("the console suggests a limit for a new provider", async ({ ada }) => {
  await ada.goto("/admin/providers/new?preset=keycloak");
  await expect(title(ada)).toContainText("Keycloak");
  await expect(field(ada, "Days without confirmation")).toHaveValue("90");
  await ada.goto("/admin/providers/corp");
  await expect(field(ada, "Days without confirmation")).toHaveValue("");
});
