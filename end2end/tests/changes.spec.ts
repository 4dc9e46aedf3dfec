// Every kind of change shows its impact first, many rules change at once, and the timeline undoes it all.
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import {
  button,
  caughtUp,
  choose,
  events,
  expectInEffect,
  expectRoles,
  field,
  goTo,
  link,
  open,
  row,
  saveWithImpact,
  title,
} from "../pages/parts.ts";
import { affected, edits, impactPanel } from "../pages/rule-editor.ts";

test("a tick in a provider's default roles shows the new admins before it is saved", async ({ ada, ben }) => {
  await open(ada, "providers", "Corp SSO");
  await caughtUp(ada);
  await expect(impactPanel(ada)).toContainText("Nobody’s access changes.");
  await field(ada, "admin").check();

  await expect(affected(ada)).toHaveText([/Ben Sample.*Gains.*role admin.*\*/]);
  await expect(impactPanel(ada)).toContainText("Privileged access for 1 user");
  await expectAccessible(ada);
  await expectRoles(ben, ["developer", "member"]);
  await saveWithImpact(ada, "Save provider");
  await expectRoles(ben, ["admin", "developer", "member"]);
});

test("a role's and a group's edits show permissions gained and lost", alsoWithoutJs, async ({ ada, ben }) => {
  await open(ada, "roles", "developer");
  await field(ada, "Permissions").fill("repo:read");
  await saveWithImpact(ada, "Save role", [/Ben Sample.*Gains.*repo:read.*Loses.*repo:write/]);

  await open(ada, "groups", "engineering");
  await field(ada, "deployer").check();
  await saveWithImpact(ada, "Save group", [/Ben Sample.*Gains.*role deployer.*deploy:run/]);
  await expectRoles(ben, ["deployer", "developer", "member"]);
});

test("a save whose impact has changed since it was shown saves nothing", async ({ ada, ben, arrive }) => {
  await open(ada, "groups", "engineering");
  await field(ada, "deployer").check();
  await expect(affected(ada)).toHaveCount(1);
  await arrive("cleo", { groups: ["eng"] });
  await button(ada, "Save group").click();

  await expect(ada.getByRole("alert")).toContainText("Not saved yet");
  await expect(affected(ada)).toHaveCount(2);
  await expectRoles(ben, ["developer", "member"]);
});

test.describe("under additive", () => {
  test.use({ corpSettings: { sync: "additive" } });

  test("the same tick shows what the next sign-in would bring", async ({ ada, ben }) => {
    await open(ada, "providers", "Corp SSO");
    await caughtUp(ada);
    await field(ada, "admin").check();
    await expect(impactPanel(ada)).toContainText("Access changes later for 1 user");
    await expect(impactPanel(ada)).toContainText("1 user would gain the role admin");
    await saveWithImpact(ada, "Save provider");
    await expectRoles(ben, ["developer", "member"]);
  });
});

test("strict shows whom it would shut out", async ({ ada, arrive }) => {
  await arrive("cleo", { groups: ["choir"] });
  await open(ada, "providers", "Corp SSO");
  await field(ada, "Strict").check();
  await expect(affected(ada)).toHaveText([/Cleo Sample.*Signed out and refused/]);
});

test(
  "deleting a group names its rules, takes them along, and is reverted",
  alsoWithoutJs,
  async ({ ada, ben, api }) => {
    await api.rule("ops", "group", "engineering");
    await open(ada, "groups", "engineering");
    await link(ada, "Delete").click();
    await expect(edits(ada)).toHaveText([/Deleted.*has eng/, /Deleted.*has ops/, /Deleted.*The group engineering/]);
    await expect(affected(ada)).toHaveText([/Ben Sample.*Loses.*role developer/]);
    await button(ada, "Delete group and 2 rules").click();
    await expectRoles(ben, ["member"]);

    await ada.goto("/admin/audit?type=group");
    await events(ada)
      .filter({ hasText: "deleted the group engineering" })
      .getByRole("link", { name: "Revert" })
      .click();
    await expect(edits(ada)).toHaveCount(3);
    await button(ada, "Revert").click();
    await expectInEffect(ada);
    await expectRoles(ben, ["developer", "member"]);
  },
);

test("selected rules are retargeted, then all that fit a filter disabled", alsoWithoutJs, async ({ ada, ben, api }) => {
  await api.rule("ops", "role", "developer");
  await goTo(ada, "Rules");
  for (const value of ["has eng", "has ops"]) await row(ada, value).getByRole("checkbox").check();
  await button(ada, "Retarget").click();
  await expect(title(ada)).toHaveText("Retarget 2 rules");
  await choose(ada, "New target", "deployer");
  await saveWithImpact(ada, "Retarget 2 rules", [/Ben Sample.*Gains.*role deployer.*Loses.*role developer/]);
  await expectRoles(ben, ["deployer", "member"]);

  await field(ada, "Search").fill("deployer");
  await button(ada, "Filter").click();
  await field(ada, "Select all 2 rules").check();
  await button(ada, "Disable").click();
  await expect(edits(ada)).toHaveText([/Enabled: yes → no/, /Enabled: yes → no/]);
  await button(ada, "Disable 2 rules").click();
  await expectInEffect(ada);
  await expect(row(ada, "Disabled")).toHaveCount(2);
  await expect(field(ada, "Search")).toHaveValue("deployer");
  await expectRoles(ben, ["member"]);
});

test("the whole policy is restored to a point, through the preview", alsoWithoutJs, async ({ ada, ben, api }) => {
  await api.create("roles", { name: "visitor" });
  await api.rule("ops", "role", "deployer");
  await api.send("DELETE", "admin/groups/engineering?deleteRules=true");
  await expectRoles(ben, ["deployer", "member"]);

  await ada.goto("/admin/audit?type=role");
  await events(ada)
    .filter({ hasText: "visitor" })
    .getByTitle(/^Event/)
    .click();
  await link(ada, "Restore to this point").click();
  await expect(edits(ada)).toHaveCount(3);
  await expect(affected(ada)).toHaveText([/Ben Sample.*Gains.*role developer.*Loses.*role deployer/]);
  await button(ada, "Restore").click();

  await expectInEffect(ada);
  await expect(events(ada).filter({ hasText: "As part of a restore" })).toHaveCount(3);
  await expectRoles(ben, ["developer", "member"]);
});

test("a guardrail stops a grant until it is overridden, and then shows as broken", async ({ ada, ben }) => {
  await goTo(ada, "Guardrails");
  await link(ada, "Add guardrail").click();
  await field(ada, "Name").fill("One admin");
  await field(ada, "Role").selectOption("admin");
  await field(ada, "Most holders").fill("1");
  await button(ada, "Add guardrail").click();
  await expect(row(ada, "One admin")).toContainText("Holds");

  await open(ada, "users", "Ben Sample");
  await choose(ada, "Role or group", "admin");
  await expect(impactPanel(ada)).toContainText("This would break the guardrail One admin");
  await button(ada, "Give").click();
  await expect(ada.getByRole("alert")).toContainText("Not done: it would break a guardrail");
  await expectRoles(ben, ["developer", "member"]);
  await caughtUp(ada);
  await expectAccessible(ada);
  await field(ada, "Go ahead, and break the guardrail").check();
  await saveWithImpact(ada, "Give");

  await goTo(ada, "Guardrails");
  await expect(row(ada, "One admin")).toContainText("Broken");
  await link(ada, "One admin").click();
  await expect(link(ada, "Ben Sample")).toBeVisible();
  await expectAccessible(ada);
  await ada.goto("/admin/audit?type=guardrail");
  await expect(events(ada).first()).toContainText("Ada Sample forced a change past the guardrail One admin");
});

test("a simulation is saved as a guardrail, which then guards its result", alsoWithoutJs, async ({ ada }) => {
  await goTo(ada, "Simulator");
  await field(ada, "Claims or token").fill(JSON.stringify({ sub: "sample", groups: ["eng"] }));
  await Promise.all([ada.waitForEvent("load"), button(ada, "Simulate").click()]);
  await button(ada, "Save as a guardrail").click();
  await expect(field(ada, "developer")).toBeChecked();
  await field(ada, "Name").fill("Engineers develop");
  await button(ada, "Add guardrail").click();
  await expect(row(ada, "Engineers develop")).toContainText(/gives exactly developer, member.*Holds/);

  await goTo(ada, "Rules");
  await link(row(ada, "has eng"), "Disable").click();
  await expect(impactPanel(ada)).toContainText("This would break the guardrail Engineers develop");
});

test("the inbox's one click asks first if it would do more than fill a group", async ({ ada, api, arrive, corp }) => {
  await arrive("cleo", { groups: ["choir"] });
  await api.send("PUT", "admin/oidc/providers/corp", { ...corp.settings, strict: true });
  await ada.goto("/admin/mappings/unmapped");
  await button(row(ada, "choir"), "Make it a group").click();

  await expect(affected(ada)).toHaveText([/Cleo Sample.*Let in again.*role member/]);
  await button(ada, "Make it a group").click();
  await expectInEffect(ada);
});
