// Lists, lookups and the unmapped values, which also have to work as plain forms.
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import {
  button,
  card,
  download,
  expectInEffect,
  expectRoles,
  field,
  link,
  row,
  saveWithImpact,
  title,
} from "../pages/parts.ts";
import { saveRule } from "../pages/rule-editor.ts";

const GUID = "5d1f0c3e-8a47-4b6e-9c21-7e3a9b0d4f68";

test(
  "many values are mapped or dismissed at once, and a slip loses nothing",
  alsoWithoutJs,
  async ({ ada, ben, arrive }) => {
    await arrive("cleo", { groups: ["choir", "chess", "chat", GUID] });
    await ada.goto("/admin/mappings/unmapped");
    await expect(button(row(ada, GUID), "Make it a group")).toBeHidden();
    await field(ada, "Target for ops").fill("deployer");
    await field(ada, "Target for choir").fill("singers");
    await field(ada, "Target for choir").blur();
    await button(ada, "Preview").click();
    await expect(field(ada, "Target for choir")).toHaveAccessibleDescription(
      /names no group or role.*new group: singers/,
    );
    await expect(field(ada, "Target for ops")).toHaveValue("deployer");

    await field(ada, "Target for choir").fill("new group: singers");
    await field(ada, "Target for choir").blur();
    await field(ada, `Select: ${GUID}`).check();
    await button(ada, "Make each a group").click();
    await expect(ada.getByRole("alert")).toContainText("is an id, and would make a poor name");
    await field(ada, "Group or role for the selected values").fill("engineering");
    await button(ada, "Preview").click();
    await expect(card(ada, "Impact")).toContainText("Access changes for 2 users");
    await expectRoles(ben, ["developer", "member"]);
    await button(ada, "Back to the list").click();
    await expect(field(ada, `Select: ${GUID}`)).toBeChecked();
    await button(ada, "Preview").click();
    await button(ada, "Map 3 values").click();
    await expectInEffect(ada);
    await expectRoles(ben, ["deployer", "developer", "member"]);

    await ada.goto("/admin/mappings/unmapped?q=ch");
    await field(ada, "Select all 2 values").check();
    await button(ada, "Dismiss selected").click();
    await expect(link(ada, "Show 2 dismissed values")).toBeVisible();
    await expect(field(ada, "Search")).toHaveValue("ch");
  },
);

test(
  "a value's count leads to its carriers, and the editor leads back to the list",
  alsoWithoutJs,
  async ({ ada, ben, arrive }) => {
    await arrive("cleo", { groups: ["ops-2"], title: "ops" });
    await ada.goto("/admin/mappings/unmapped?q=ops");
    await link(ada, "1 user with ops").click();
    await expect(row(card(ada, "People who carry it"), "@example.com")).toHaveText([/Ben Sample/]);
    await link(ada, "Back").click();

    await link(row(ada, "ops-2"), "Editor…").click();
    await field(ada, "Target").selectOption({ label: "deployer" });
    await saveRule(ada);
    await expect(ada).toHaveURL(/\/admin\/mappings\/unmapped\?q=ops&done=applied$/);
    await expectRoles(ben, ["developer", "member"]);
  },
);

test("a list's filters and order survive a save", alsoWithoutJs, async ({ ada, ben }) => {
  await ada.goto("/admin/roles");
  await field(ada, "Search").fill("DÉ");
  await button(ada, "Search").click();
  await link(ada, "Holders").click();
  const names = ada.getByRole("table").locator("a.name").filter({ hasText: /^de/ });
  await expect(names).toHaveText(["developer", "deployer"]);
  expect(await download(ada, "Export CSV")).toMatch(/"developer","","repo:write","1"\r\n(.*\r\n)*"deployer"/);

  await link(ada, "developer").click();
  await field(ada, "Permissions").fill("repo:read");
  await saveWithImpact(ada, "Save role");
  await link(ada.getByRole("main"), "Roles").click();
  await expect(field(ada, "Search")).toHaveValue("DÉ");
  await expect(names).toHaveText(["developer", "deployer"]);

  await ada.goto("/admin/mappings?q=engineering");
  await link(ada, "Disable").click();
  await button(ada, "Disable rule").click();
  await expect(field(ada, "Search")).toHaveValue("engineering");
  await expectRoles(ben, ["member"]);
});

test("applications and organisations are searched, sorted and exported", async ({ ada, api }) => {
  for (const name of ["Sample Zürich", "Sample Bern", "Other"]) {
    await api.create("orgs", { name });
    await api.application({ name, redirect_uris: ["https://app.example.com/callback"] });
  }
  for (const [list, column] of [
    ["applications", "Application"],
    ["orgs", "Organisation"],
  ] as const) {
    await ada.goto(`/admin/${list}?q=sample`);
    await link(ada, column).click();
    await expect(ada.getByRole("table").locator("a.name")).toHaveText(["Sample Zürich", "Sample Bern"]);
    expect(await download(ada, "Export CSV")).toMatch(/^.*\r\n"Sample Zürich".*\r\n"Sample Bern".*\r\n$/);
  }
});

test("a revert leads back to the timeline with its filters", alsoWithoutJs, async ({ ada, api }) => {
  await api.rule("choir", "role", "deployer");
  await ada.goto("/admin/audit?type=mapping");
  await ada
    .getByRole("link", { name: /^Revert event/ })
    .first()
    .click();
  await button(ada, "Revert").click();
  await expect(ada).toHaveURL(/\/admin\/audit\?.*type=mapping/);
  await expect(ada.getByText("It reverts an earlier change.")).toBeVisible();
});

test("the way back never leaves the console", async ({ ada }) => {
  for (const back of ["//elsewhere.example", "/admin/../auth/logout", "/admin/\\elsewhere.example", "/account"]) {
    await ada.goto(`/admin/roles/new?${new URLSearchParams({ back })}`);
    await expect(link(ada.getByRole("main"), "Roles")).toHaveAttribute("href", "/admin/roles");
  }
});

test("words that fit several things are offered as links", alsoWithoutJs, async ({ ada, ben }) => {
  await expectRoles(ben, ["developer", "member"]);
  await ada.goto("/admin/check");
  await field(ada, "Person").fill("sample");
  await field(ada, "Role, permission or application").fill("write repo");
  await field(ada, "Role, permission or application").blur();
  await button(ada, "Check").click();
  await link(ada, "Ben Sample").click();
  await expect(ada.getByRole("status")).toContainText("Ben Sample has the permission repo:write");

  await field(ada, "Person").fill("nobody at all");
  await field(ada, "Person").press("Enter");
  await expect(ada.getByText("Nothing has the words nobody at all")).toBeVisible();

  await field(ada, "Search everything").fill("engineering");
  await field(ada, "Search everything").evaluate((input: HTMLInputElement) => input.form?.submit());
  await link(card(ada, "Groups"), "engineering").click();
  await expect(title(ada)).toHaveText("engineering");
});
