import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "../fixtures/install.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import {
  button,
  card,
  choose,
  download,
  events,
  expectInEffect,
  expectRoles,
  fact,
  link,
  row,
} from "../pages/parts.ts";
import { affected, fillRule, openRule, saveRule } from "../pages/rule-editor.ts";

test("a lost role links to the edit that caused it, which is reverted through the preview", async ({ ada, ben }) => {
  await openRule(ada, "add to the group engineering");
  await fillRule(ada, { value: "builders" });
  await saveRule(ada);
  await expectRoles(ben, ["member"]);

  await ada.goto("/admin/audit?type=access&person=ben");
  await expect(events(ada)).toContainText([/Lost\s*role developer/, /Gained.*role developer/]);
  await link(events(ada).last(), "a sign-in").click();
  await expect(fact(ada, "Type")).toHaveText("login.succeeded");
  await expect(fact(ada, "User")).toContainText("Ben Sample");

  await ada.goBack();
  await link(events(ada).first(), "a change").click();
  await expect(fact(ada, "Actor")).toHaveText("Ada Sample");
  const edit = row(card(ada, "Before and after"), "Claim value");
  await expect(edit.getByRole("cell")).toHaveText(["Claim value", "eng", "builders"]);

  await link(ada, "Revert this change").click();
  await expect(affected(ada)).toHaveText([/Ben Sample.*Gains.*role developer/]);
  await button(ada, "Revert").click();
  await expectInEffect(ada);
  await expectRoles(ben, ["developer", "member"]);
  await ada.goto("/admin/audit?type=mapping");
  await expect(events(ada).first()).toContainText("It reverts an earlier change.");
});

test("the exports follow the filters, and the CSV is safe in a spreadsheet", async ({ ada, arrive }) => {
  await arrive("max", { name: "=SUM(1+1)" });
  await ada.goto("/admin/audit");
  await choose(ada, "Type", "login.succeeded");
  await button(ada, "Filter").click();
  await expect(events(ada)).toHaveCount(2);

  const lines = (await download(ada, "Export JSON Lines")).trim().split("\n");
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { type: "login.succeeded", actor: { name: expect.stringContaining("Ada Sample") } },
    { type: "login.succeeded", actor: { name: expect.stringMatching(/^=SUM/) } },
  ]);

  const csv = await download(ada, "Export CSV");
  expect(csv.trim().split("\n")).toEqual([
    expect.stringMatching(/^"seq","at","type",/),
    expect.stringContaining("Ada Sample"),
    expect.stringContaining("'=SUM(1+1)"),
  ]);
  expect(csv).not.toMatch(/,"?=SUM/);
});

test("the page and `audit verify` report an event that was altered on disk", async ({ page, api, rolecall }) => {
  await api.create("roles", { name: "sample-original" });
  await page.goto(rolecall.link);
  await page.goto("/admin/audit");
  await expect(page.getByText(/No sign of tampering in all \d+ events/)).toBeVisible();
  const event = await events(page)
    .filter({ hasText: "sample-original" })
    .getByTitle(/^Event/)
    .getAttribute("title");

  // The database refuses to update an event, so its file is edited, with text of the same length.
  await rolecall.whileStopped(async () => {
    const file = join(rolecall.folder, "rolecall.db");
    const bytes = await readFile(file, "latin1");
    expect(bytes.includes("sample-original")).toBe(true);
    await writeFile(file, bytes.replaceAll("sample-original", "sample-replaced"), "latin1");
  });
  await page.reload();

  await expect(page.getByRole("alert")).toContainText(
    `The audit log has been tampered with. ${event} has been altered`,
  );
  await expectAccessible(page);
  await expect(rolecall.run("audit", "verify")).rejects.toThrow(`${event} has been altered`);
});
