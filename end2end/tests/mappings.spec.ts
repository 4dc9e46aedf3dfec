import type { Locator } from "@playwright/test";
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import {
  button,
  card,
  caughtUp,
  events,
  expectInEffect,
  expectRoles,
  field,
  link,
  row,
  title,
} from "../pages/parts.ts";
import { affected, fillRule, impact, openRule, refresh, saveRule } from "../pages/rule-editor.ts";
import { signIn } from "../pages/sign-in.ts";

test("each change to a rule reaches someone who is already signed in", alsoWithoutJs, async ({ ada, ben }) => {
  const rule = row(ada, /groups .* ops/);
  const confirm = async (action: string, outcome: RegExp) => {
    await link(rule, action).click();
    await expect(affected(ada)).toHaveText([outcome]);
    await button(ada, `${action} rule`).click();
    await expectInEffect(ada);
  };

  await ada.goto("/admin/mappings");
  await link(ada, "Add rule").click();
  await fillRule(ada, { provider: "Corp SSO", path: "groups", value: "ops", target: "deployer" });
  await saveRule(ada);
  await expect(rule).toContainText(/give the role deployer.*Corp SSO.*1 user.*Active/);
  await expectRoles(ben, ["deployer", "developer", "member"]);

  await openRule(ada, "give the role deployer");
  await fillRule(ada, { target: "auditor" });
  await saveRule(ada);
  await expectRoles(ben, ["auditor", "developer", "member"]);

  await confirm("Disable", /Ben Sample.*Loses.*role auditor/);
  await expect(rule).toContainText("Disabled");
  await expectRoles(ben, ["developer", "member"]);

  await confirm("Enable", /Ben Sample.*Gains.*role auditor/);
  await expectRoles(ben, ["auditor", "developer", "member"]);

  await confirm("Delete", /Ben Sample.*Loses.*role auditor/);
  await expect(rule).toBeHidden();
  await expectRoles(ben, ["developer", "member"]);

  await ada.goto("/admin/audit?type=mapping");
  await expect(events(ada).filter({ hasText: "Ada Sample" })).toContainText([
    "deleted a rule",
    /edited a rule.*Enabled: no → yes/,
    /edited a rule.*Enabled: yes → no/,
    /edited a rule.*deployer → auditor/,
    "added a rule",
  ]);
});

test("the preview follows the typing, and saving does what it showed", async ({ ada, ben, arrive }) => {
  await arrive("cleo", { groups: ["data"] });
  await arrive("dev", { groups: ["data"] });
  await openRule(ada, "add to the group engineering");
  await caughtUp(ada);
  await expect(impact(ada)).toContainText("Nobody’s access changes.");

  await fillRule(ada, { value: "admins" });
  await expect(affected(ada).filter({ hasText: "Gains" })).toHaveText([/Ada Sample/]);

  await fillRule(ada, { value: "data" });
  await expect(impact(ada)).toContainText("Access changes for 3 users.");
  await expect(impact(ada)).toContainText("2 gain role developer");
  await expect(affected(ada).filter({ hasText: "Cleo Sample" })).toContainText(/Gains.*role developer/);
  await expect(affected(ada).filter({ hasText: "Dev Sample" })).toContainText(/Gains.*role developer/);
  await expect(affected(ada).filter({ hasText: "Ben Sample" })).toContainText(/Loses.*role developer/);
  await expectRoles(ben, ["developer", "member"]);

  await saveRule(ada);
  await expectRoles(ben, ["member"]);
  await ada.goto("/admin/users");
  await expect(row(ada, "developer")).toHaveCount(2);
  await expect(row(ada, "developer").filter({ hasText: /Cleo Sample|Dev Sample/ })).toHaveCount(2);
});

test("a save is held back if the impact has changed since it was shown", alsoWithoutJs, async ({ ada, arrive }) => {
  await arrive("cleo", { groups: ["data"] });
  await ada.goto("/admin/mappings/new");
  await fillRule(ada, { provider: "Corp SSO", path: "groups", value: "data", target: "deployer" });
  await refresh(ada, "Preview");
  await expect(affected(ada)).toHaveText([/Cleo Sample/]);

  await arrive("dev", { groups: ["data"] });
  await button(ada, "Save rule").click();

  await expect(ada.getByRole("alert")).toContainText("Not saved yet.");
  await expect(affected(ada)).toHaveCount(2);
  await saveRule(ada);
  await expect(row(ada, "give the role deployer")).toContainText("2 users");
});

test("removing the last admin takes a warning and a tick", alsoWithoutJs, async ({ ada }) => {
  await ada.goto("/admin/mappings");
  await link(row(ada, "give the role admin"), "Delete").click();
  await expect(ada.getByText("No person would be an admin any more.")).toBeVisible();
  await button(ada, "Delete rule").click();
  await expect(ada.getByRole("alert")).toContainText("Not done: it would leave no person who is an admin.");

  await field(ada, "Go ahead, and leave no admin").check();
  await button(ada, "Delete rule").click();
  await expect(title(ada)).toHaveText("Not allowed");
  await expectRoles(ada, ["member"]);
});

test("a path that reads two ways gets a warning with its exact forms", async ({ ada, arrive }) => {
  await arrive("cleo", { "app.roles": ["release"], app: { roles: ["release"] } });
  await ada.goto("/admin/mappings/new");
  await fillRule(ada, { provider: "Corp SSO", path: "app.roles", value: "release", target: "deployer" });

  await expect(impact(ada)).toContainText("app.roles reads in more than one way for 1 of the users.");
  await expect(impact(ada)).toContainText('["app.roles"]');
  await expect(impact(ada)).toContainText("Nobody’s access changes.");
});

test("two admins editing one rule get a conflict", alsoWithoutJs, async ({ ada, corp, anotherBrowser }) => {
  corp.setAccount("cleo", { groups: ["admins"] });
  const cleo = await anotherBrowser();
  await signIn(cleo, corp, "cleo");
  await openRule(ada, "add to the group engineering");
  await openRule(cleo, "add to the group engineering");

  await fillRule(cleo, { value: "builders" });
  await saveRule(cleo);
  await fillRule(ada, { value: "makers" });
  await refresh(ada, "Preview");
  await button(ada, "Save rule").click();

  await expect(ada.getByRole("alert")).toContainText(/someone else changed this rule.*builders/);
  await expect(field(ada, "Claim value")).toHaveValue("makers");
  await cleo.reload();
  await expect(row(cleo, "engineering")).toContainText("builders");

  await saveRule(ada);
  await expect(row(ada, "engineering")).toContainText("makers");
});

test("unmapped values are mapped, dismissed and restored", alsoWithoutJs, async ({ ada, ben, arrive }) => {
  await arrive("cleo", { groups: ["ops", "design", "lunch"] });
  await ada.goto("/admin/mappings");
  await link(ada, "Unmapped values (3)").click();
  await expect(row(ada, "ops").getByRole("link", { name: /^2 users/ })).toHaveText("2");

  await button(row(ada, "lunch"), "Dismiss").click();
  await expect(link(ada, "Unmapped values (2)")).toBeVisible();
  await expect(row(ada, "lunch")).toBeHidden();

  await button(row(ada, "design"), "Make it a group").click();
  await expectInEffect(ada);

  await link(row(ada, "ops"), "Editor…").click();
  await fillRule(ada, { target: "deployer" });
  await saveRule(ada);
  await expect(ada.getByText("Nothing to review")).toBeVisible();
  await ada.goto("/admin/mappings");
  await expect(row(ada, "add to the group design")).toContainText("1 user");
  await expectRoles(ben, ["deployer", "developer", "member"]);

  await link(ada, "Unmapped values (0)").click();
  await link(ada, "Show 1 dismissed value").click();
  await button(row(ada, "lunch"), "Restore").click();
  await link(ada, "Unmapped values (1)").click();
  await expect(button(row(ada, "lunch"), "Dismiss")).toBeVisible();
});

test("what is typed beside unmapped values survives the other buttons", alsoWithoutJs, async ({ ada, arrive }) => {
  await arrive("cleo", { groups: ["ops", "design", "lunch"] });
  await ada.goto("/admin/mappings/unmapped");
  const target = (value: string) => field(ada, `Target for ${value}`);
  await target("ops").fill("role: deployer");
  await target("ops").blur();

  await button(row(ada, "lunch"), "Dismiss").click();
  await expect(row(ada, "lunch")).toBeHidden();
  await button(row(ada, "design"), "Make it a group").click();
  await expect(target("design")).toHaveValue("new group:");
  await expect(target("ops")).toHaveValue("role: deployer");

  await button(ada, "Preview").click();
  await button(ada, "Map 2 values").click();
  await expectInEffect(ada);
  await ada.goto("/admin/users");
  await expect(row(ada, "Cleo Sample")).toContainText(/deployer.*design/);
});

test("rules are searched, filtered and paged", alsoWithoutJs, async ({ ada, api }) => {
  for (let team = 100; team < 155; team++) await api.rule(`team-${team}`, "role", "deployer");
  await api.rule("interns", "role", "deployer", { effect: "deny" });
  await api.rule("alumni", "role", "deployer", { enabled: false });
  const rules = row(ada, "When ");
  const filter = async (label: string, option: string) => {
    await link(ada, "Clear").click();
    await expect(ada).toHaveURL("/admin/mappings");
    await field(ada, label).selectOption(option);
    await button(ada, "Filter").click();
  };

  await ada.goto("/admin/mappings");
  await field(ada, "Search").fill("team-");
  await button(ada, "Filter").click();
  await expect(ada.getByText("55 of 59 rules, page 1 of 2")).toBeVisible();
  await expect(rules).toHaveCount(50);
  await link(ada, "Next").click();
  await expect(rules).toHaveCount(5);
  await expect(field(ada, "Search")).toHaveValue("team-");

  await filter("Effect", "Deny");
  await expect(rules).toHaveText([/interns/]);
  await filter("Status", "Disabled");
  await expect(rules).toHaveText([/alumni/]);

  await field(ada, "Search").fill("no such words");
  await button(ada, "Filter").click();
  await expect(ada.getByText("No rule fits these filters")).toBeVisible();
});

test("a rule can be added with the keyboard alone", async ({ ada, arrive }) => {
  await arrive("cleo", { groups: ["data"] });
  const { keyboard } = ada;
  const tabTo = async (target: Locator) => {
    const hasFocus = () => target.evaluate((element) => element === document.activeElement);
    for (let presses = 0; presses < 30 && !(await hasFocus()); presses++) await keyboard.press("Tab");
    await expect(target).toBeFocused();
  };
  const follow = async (name: string) => {
    await tabTo(link(ada, name));
    await keyboard.press("Enter");
  };

  await follow("Rules");
  await expect(title(ada)).toHaveText("Rules");
  await follow("Add rule");
  await caughtUp(ada);
  await follow("Skip to content");
  await expect(ada.getByRole("main")).toBeFocused();
  await tabTo(field(ada, "Provider"));
  await keyboard.type("Corp");
  await tabTo(field(ada, "Claim path"));
  await keyboard.type("groups");
  await caughtUp(ada);
  await tabTo(button(card(ada, "Rule"), "data 1 user"));
  await keyboard.press("Enter");
  await expect(field(ada, "Claim value")).toBeFocused();
  await tabTo(field(ada, "Target"));
  await keyboard.type("deployer");
  await expect(affected(ada)).toHaveText([/Cleo Sample.*Gains.*role deployer/]);
  await tabTo(button(ada, "Save rule"));
  await keyboard.press("Enter");

  await expectInEffect(ada);
  await expect(row(ada, "give the role deployer")).toContainText("data");
});
