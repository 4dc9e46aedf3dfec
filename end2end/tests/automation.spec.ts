// The console's side of CSV import, SCIM, webhooks and the API reference.
import { test as demo } from "../fixtures/demo.ts";
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import {
  button,
  card,
  download,
  expectInEffect,
  expectRoles,
  fact,
  field,
  goTo,
  link,
  open,
  row,
  saveWithImpact,
} from "../pages/parts.ts";
import { expectSignedOut } from "../pages/sign-in.ts";

test("a CSV file is previewed, then imported", alsoWithoutJs, async ({ ada, ben }) => {
  const choose = async (rows: string) => {
    const buffer = Buffer.from(`Claim;Value;Type;Target\r\n${rows}`, "latin1");
    await field(ada, "CSV file").setInputFiles({ name: "rules.csv", mimeType: "text/csv", buffer });
    await button(ada, "Preview").click();
  };
  await ada.goto("/admin/mappings/import");
  await field(ada, "Encoding").selectOption("windows-1252");
  await choose("groups;ops;role;deployer\r\ngroups;Équipe;role;nobody\r\n");
  await expect(ada.getByRole("alert")).toContainText("rules.csv, line 3");

  await choose("groups;ops;role;deployer\r\ngroups;Équipe;role;developer\r\n");
  await expect(card(ada, "2 rules to add or change")).toContainText("Équipe");
  await expect(card(ada, "Impact")).toContainText("ben@");
  await expectRoles(ben, ["developer", "member"]);
  await button(ada, "Import").click();

  await expectInEffect(ada);
  await expectRoles(ben, ["deployer", "developer", "member"]);
  expect(await download(ada, "Export CSV")).toContain('"groups","Équipe","role","developer"');
});

test("SCIM is turned on, and what is pushed reaches someone who is signed in", async ({ ada, ben }) => {
  await open(ada, "providers", "Corp SSO");
  await link(ada, "SCIM").click();
  await button(ada, "Turn SCIM on").click();
  const [url, token] = [await ada.locator("#scim-url").innerText(), await ada.locator("#new-token").innerText()];
  await expectAccessible(ada);
  const push = async (method: string, path: string, body: object) => {
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/scim+json" };
    const response = await fetch(`${url}/${path}`, { method, headers, body: JSON.stringify(body) });
    expect(response.ok).toBe(true);
    return response.json();
  };

  const { id } = await push("POST", "Users", { userName: "ben@example.com", externalId: "ben" });
  await push("POST", "Groups", { displayName: "ops", members: [{ value: id }] });
  await expectRoles(ben, ["developer", "member"]);
  await expect(field(ada, "Group mode")).toHaveValue("merge");
  await field(ada, "Group mode").selectOption("replace");
  await saveWithImpact(ada, "Save settings", [/Ben Sample.*developer/]);
  await expectRoles(ben, ["member"]);
  await push("PATCH", `Users/${id}`, { Operations: [{ op: "Replace", path: "active", value: "False" }] });
  await expectSignedOut(ben);

  await ada.goto("/admin/providers/corp/scim");
  await expect(fact(ada, "Users")).toHaveText("1 pushed, 1 linked to an account");
  expect(await ada.content()).not.toContain(token);
  await link(ada, "History").click();
  await expect(ada.getByText("Corp SSO pushed the new group ops")).toBeVisible();
});

demo("a webhook is added, tested, and its delivery resent", alsoWithoutJs, async ({ ada, demo }) => {
  await goTo(ada, "Webhooks");
  await field(ada, "Name").fill("Sample chat");
  await field(ada, "Address").fill("not an address");
  await button(ada, "Add webhook").click();
  await expect(ada.getByRole("main")).toContainText("must be an address");
  await field(ada, "Address").fill(`${demo.url}/demo/receiver`);
  await button(ada, "Add webhook").click();
  await expect(ada.locator("#new-secret")).toContainText("whsec_");

  for (const action of ["Send a test", "Resend"]) {
    await button(ada, action).click();
    await expect(ada.getByRole("status")).toContainText("Queued.");
    await expect(async () => {
      await ada.reload();
      await expect(row(ada, "webhook.test")).toContainText("204 No Content, after 1 attempt", { timeout: 500 });
    }).toPass({ timeout: 30_000 });
  }

  await link(ada, "Delete").click();
  await button(ada, "Delete webhook").click();
  await expect(row(ada, "Sample receiver")).toBeVisible();
  await expect(row(ada, "Sample chat")).toBeHidden();
});

demo("the API reference shows an operation's permission and fields", async ({ ada }) => {
  // Axe goes through every operation, unfolded.
  demo.slow();
  await goTo(ada, "API tokens");
  await link(ada, "API reference").click();
  await ada.getByText("Add a rule", { exact: true }).click();

  const operation = ada.locator("#add_a_rule");
  await expect(operation).toContainText("Needs rolecall:mappings:write.");
  await expect(row(operation, "claimPath Required")).toBeVisible();
  await expect(operation.getByRole("heading", { name: "Answers 201" })).toBeVisible();
  await expect(operation).not.toContainText("usersChanged");
  await expectAccessible(ada);
});
