import type { Page } from "@playwright/test";
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { button, card, choose, events, expectRoles, fact, field, item, link, row, title } from "../pages/parts.ts";
import { affected, fillRule, refresh } from "../pages/rule-editor.ts";
import { answerProvider } from "../pages/sign-in.ts";

const verdict = (page: Page) => page.getByRole("status");
const roles = (page: Page) => fact(verdict(page), "Roles").locator("bdi");
const stage = (page: Page, name: string) => item(card(page, "Stages"), new RegExp(`^\\s*${name}`)).getByRole("img");

async function paste(page: Page, text: string): Promise<void> {
  await field(page, "Claims or token").fill(text);
  await refresh(page, "Simulate");
}

const claims = (more: object) =>
  JSON.stringify({ sub: "zoe", email: "zoe@example.com", email_verified: true, ...more });

test("pasted claims are explained stage by stage, and leave no trace", alsoWithoutJs, async ({ ada }) => {
  await ada.goto("/admin/audit");
  const history = await events(ada).count();
  await ada.goto("/admin/simulator");

  await paste(ada, claims({ groups: ["eng", "choir"] }));
  await expect(verdict(ada)).toContainText(/Would be signed in\s*Not verified: plain claims/);
  await expect(roles(ada)).toHaveText(["developer", "member"]);
  await expect(fact(verdict(ada), "Groups")).toContainText("engineering");
  await expect(fact(verdict(ada), "Permissions")).toContainText("repo:write");
  await expect(card(ada, "Stages").getByRole("strong")).toHaveText([
    "Verify",
    "Gather",
    "Normalise",
    "Map",
    "Reconcile",
    "Enforce",
  ]);
  await expect(item(card(ada, "Rules"), "engineering").getByRole("img")).toHaveAccessibleName("Matched");
  await ada.getByText("1 other rule that did not match").click();
  await expect(item(card(ada, "Rules"), "role admin").getByRole("img")).toHaveAccessibleName("Did not match");

  await paste(ada, claims({ groups: ["eng"], email_verified: false }));
  await expect(verdict(ada)).toContainText(/Would be refused.*“Require a verified email”/);

  await paste(ada, '{"groups": [');
  await expect(ada.getByText("The input cannot be used")).toBeVisible();

  await ada.goto("/admin/audit");
  await expect(events(ada)).toHaveCount(history);
  await ada.goto("/admin/mappings/unmapped");
  await expect(ada.getByText("Nothing to review")).toBeVisible();
});

test("a real token verifies, and a tampered one does not", alsoWithoutJs, async ({ ada, corp, arrive }) => {
  await arrive("cleo", { groups: ["eng"] });
  const token = corp.idToken;
  const [header, payload = "", signature] = token.split(".");
  const promoted = { ...JSON.parse(Buffer.from(payload, "base64url").toString()), groups: ["admins"] };
  const tampered = [header, Buffer.from(JSON.stringify(promoted)).toString("base64url"), signature].join(".");
  await ada.goto("/admin/simulator");

  for (const text of [
    token,
    `Bearer ${token}`,
    `"${token.replace(/.{64}/g, "$&\n")}"`,
    JSON.stringify({ token_type: "Bearer", access_token: "opaque", id_token: token }),
  ]) {
    await paste(ada, text);
    await expect(verdict(ada)).toContainText(/Would be signed in\s*Token verified/);
    await expect(roles(ada)).toHaveText(["developer", "member"]);
    expect(await ada.content()).not.toContain(signature);
  }

  await paste(ada, tampered);
  await expect(verdict(ada)).toContainText(/Would be refused\s*Token did not verify/);
  await expect(stage(ada, "Verify")).toHaveAccessibleName("Failed");
});

test("a preset's sample loads, and hints point at what was meant", alsoWithoutJs, async ({ ada, api }) => {
  await api.rule("ops", "role", "deployer");
  await ada.goto("/admin/simulator");
  await choose(ada, "Sample claims", "Keycloak");
  await button(ada, "Load sample").click();
  await expect(field(ada, "Claims or token")).toHaveValue(/realm_access/);
  await expect(item(card(ada, "Rules"), "role deployer")).toContainText("did you mean /eng/ops?");

  await paste(ada, claims({ realm_access: { roles: ["eng"] } }));
  await expect(item(card(ada, "Rules"), "engineering")).toContainText("groups is absent, but realm_access.roles has");
});

test("an unsaved rule is tried on stored claims, and compared with now", alsoWithoutJs, async ({ ada, ben }) => {
  await ada.goto("/admin/simulator");
  await link(ada, "Existing user").click();
  await field(ada, "Find a user").fill("ben");
  await refresh(ada, "Simulate");
  await expect(button(ada, "Ada Sample")).toBeHidden();
  await button(ada, "Ben Sample").click();
  await expect(verdict(ada)).toContainText(/Stored claims.*Compared with what Ben Sample holds now\s*No change/);

  await ada.getByText("Try an unsaved rule").click();
  await fillRule(ada, { path: "groups", value: "ops", target: "deployer" });
  await refresh(ada, "Simulate");
  await expect(item(card(ada, "Rules"), "Unsaved").getByRole("img")).toHaveAccessibleName("Matched");
  await expect(verdict(ada)).toContainText(/holds now\s*Gains\s*role deployer/);
  await expectRoles(ben, ["developer", "member"]);

  await button(ada, "Open in the editor").click();
  await expect(affected(ada)).toHaveText([/Ben Sample.*Gains.*role deployer/]);
});

test("a test sign-in provisions nobody, and a value starts a rule", async ({ ada, corp, context }) => {
  corp.setAccount("zoe", { groups: ["eng", "choir"] });
  await context.clearCookies({ domain: "localhost" });
  await ada.goto("/admin/simulator");
  await link(ada, "Test sign-in").click();
  await link(ada, "Test sign-in at Corp SSO").click();
  await answerProvider(ada, corp, "zoe");

  await expect(verdict(ada)).toContainText("Token verified");
  await expect(roles(ada)).toHaveText(["developer", "member"]);

  await link(card(ada, "Claim values"), "choir unmapped").click();
  await expect(title(ada)).toHaveText("Add rule");
  await expect(field(ada, "Provider")).toHaveValue("corp");
  await expect(field(ada, "Claim path")).toHaveValue("groups");
  await expect(field(ada, "Claim value")).toHaveValue("choir");

  await ada.goto("/admin/users");
  await expect(row(ada, "@example.com")).toHaveText([/Ada Sample/]);
  await expect(ada.getByRole("banner")).toContainText("Ada Sample");
});
