import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import {
  button,
  card,
  choose,
  expectInEffect,
  expectRoles,
  fact,
  field,
  goTo,
  item,
  link,
  open,
  row,
  saveWithImpact,
  title,
} from "../pages/parts.ts";
import { affected, fillRule, saveRule } from "../pages/rule-editor.ts";
import { expectSignedOut } from "../pages/sign-in.ts";

test("a user's page traces a role from the claim to its permissions", async ({ ada, arrive }) => {
  await arrive("cleo", { groups: ["eng"] });
  await ada.goto("/admin/users");
  await field(ada, "Search").fill("cleo");
  await button(ada, "Filter").click();
  await expect(row(ada, "@example.com")).toHaveText([/Cleo Sample/]);
  await link(ada, "Cleo Sample").click();

  const trace = item(card(ada, "Why"), "role developer");
  await expect(trace).toHaveText(/groups eng.*rule.*group engineering.*role developer.*repo:write/);
  await expect(card(ada, "History")).toContainText("Cleo Sample got an account through Corp SSO");
  await link(trace, "rule").click();
  await expect(field(ada, "Claim value")).toHaveValue("eng");
});

test("an admin's grant has an end date, outlasts a sign-in, and is taken back", alsoWithoutJs, async ({ ada, ben }) => {
  const year = new Date().getFullYear() + 2;
  await open(ada, "users", "Ben Sample");
  await choose(ada, "Role or group", "deployer");
  await field(ada, "Until").fill(`${year}-01-31T17:00`);
  await saveWithImpact(ada, "Give", [/Ben Sample.*Gains.*role deployer/]);
  const grant = row(card(ada, "Given by admins"), "role deployer");
  await expect(grant).toContainText(new RegExp(`given by Ada Sample.*until 31 Jan ${year}, 17:00`));

  await ben.goto("/auth/login/corp");
  await expectRoles(ben, ["deployer", "developer", "member"]);

  await link(grant, "Take back").click();
  await expect(title(ada)).toHaveText("Take back the role deployer from Ben Sample?");
  await button(ada, "Take back").click();
  await expectInEffect(ada);
  await expectRoles(ben, ["developer", "member"]);
});

test("a new role's page lists its holders and every way to get it", async ({ ada, arrive, api }) => {
  await arrive("cleo", { groups: ["eng"] });
  await goTo(ada, "Roles");
  await link(ada, "Add role").click();
  await field(ada, "Name").fill("reviewer");
  await field(ada, "Permissions").fill("repo:review");
  await button(ada, "Add role").click();
  await expect(card(ada, "Holders")).toContainText("Nobody");

  await api.rule("admins", "role", "reviewer");
  await open(ada, "groups", "engineering");
  await expect(card(ada, "Members")).toContainText("Cleo Sample");
  await field(ada, "reviewer").check();
  await saveWithImpact(ada, "Save group");

  await open(ada, "roles", "reviewer");
  for (const way of ["give the role reviewer", "add to the group engineering", "Being in the group"]) {
    await expect(item(card(ada, "Ways to get it"), way)).toBeVisible();
  }
  await expect(row(card(ada, "Holders"), "Ada Sample")).toContainText("groups admins");
  await expect(row(card(ada, "Holders"), "Cleo Sample")).toContainText("group engineering");
});

test("a grant inside an organisation stays inside it", async ({ ada, ben }) => {
  await goTo(ada, "Organisations");
  await field(ada, "Name").fill("Example Retail");
  await button(ada, "Add organisation").click();
  await expect(card(ada, "Its groups").getByRole("link")).toHaveText(["owner", "admin", "member"]);

  await ada.goto("/admin/mappings/new");
  await fillRule(ada, { provider: "Corp SSO", path: "groups", value: "ops", target: "admin in Example Retail" });
  await expect(affected(ada)).toHaveText([/Ben Sample.*Gains.*admin in Example Retail/]);
  await saveRule(ada);

  await expectRoles(ben, ["developer", "member"]);
  await expect(ben.getByRole("heading", { name: "In Example Retail" })).toBeVisible();
  await expect(fact(card(ben, "What you hold"), "Groups").last()).toHaveText("admin");
  expect((await ben.goto("/admin"))?.status()).toBe(403);

  await goTo(ada, "Organisations");
  await expect(row(ada, "Example Retail").getByRole("cell")).toHaveText(["Example Retail", "0", "1", "0"]);
  await link(ada, "Example Retail").click();
  await expect(card(ada, "Rules that can apply here")).toContainText("ops");
});

test("nothing is deleted until it is confirmed", alsoWithoutJs, async ({ ada, ben, api, startProvider }) => {
  await api.create("oidc/providers", (await startProvider("partner", "Partner SSO")).settings);
  await api.create("groups", { name: "choir" });
  for (const [list, name, confirm, consequence] of [
    ["groups", "choir", "Delete group", "Nobody’s access changes."],
    ["roles", "deployer", "Delete role", "The audit timeline can bring it back"],
    ["providers", "Partner SSO", "Delete provider", "Its users are signed out"],
    ["users", "Ben Sample", "Delete user", "claims, grants and sessions are erased"],
  ] as const) {
    await open(ada, list, name);
    await link(ada, "Delete").click();
    await expect(ada.getByText(consequence)).toBeVisible();
    await link(ada, "Cancel").click();
    await expect(title(ada)).toHaveText(name);

    await link(ada, "Delete").click();
    await button(ada, confirm).click();
    await expect(ada.getByRole("status")).toHaveText("Deleted.");
    await expect(link(ada, name)).toBeHidden();
  }
  await expectSignedOut(ben);
});

test(
  "an API token is shown once, works, and stops when revoked",
  alsoWithoutJs,
  async ({ page, request, rolecall }) => {
    await page.goto(rolecall.link);
    await goTo(page, "API tokens");
    await field(page, "Name").fill("sample-report");
    await field(page, "auditor").check();
    await button(page, "Create token").click();
    const token = await page.getByRole("status").getByRole("code").innerText();
    const readRoles = () => request.get("/api/v1/admin/roles", { headers: { authorization: `Bearer ${token}` } });
    expect((await readRoles()).status()).toBe(200);

    await page.goto("/admin/tokens");
    expect(await page.content()).not.toContain(token);
    await link(row(page, "sample-report"), "Revoke").click();
    await button(page, "Revoke token").click();

    await expect(page.getByText("No API tokens")).toBeVisible();
    expect((await readRoles()).status()).toBe(401);
  },
);
